package wal_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
	"github.com/lladb/db/wal"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// payloadOf returns the payload of frame seq. A few are long enough to be written directly.
func payloadOf(seq uint64) []byte {
	n := 1 + int(seq*37%100)
	if seq%97 == 0 {
		n = wal.DirectWrite / 4
	}
	return bytes.Repeat(fmt.Appendf(nil, "%4d", seq), n)
}

func newLog(t *testing.T, fsys vfs.FS, name string) *wal.Writer {
	t.Helper()
	f, err := fsys.Create(name)
	noError(t, err)
	return wal.NewWriter(f, testID, 0)
}

func appendNext(t *testing.T, w *wal.Writer, willSync bool) uint64 {
	t.Helper()
	seq, err := w.Append(payloadOf(w.Last()+1), willSync)
	noError(t, err)
	return seq
}

func contents(t *testing.T, fsys vfs.FS, name string) []byte {
	t.Helper()
	f, err := fsys.Open(name, false)
	noError(t, err)
	size, err := f.Size()
	noError(t, err)
	b, err := io.ReadAll(io.NewSectionReader(f, 0, size))
	noError(t, errors.Join(err, f.Close()))
	return b
}

// readFrames reads the files of a log, numbered from 1, and checks each payload.
func readFrames(t *testing.T, files ...[]byte) (last uint64, err error) {
	t.Helper()
	var r wal.Reader
	for i, b := range files {
		h := testID
		h.Number += uint64(i)
		err := r.Read(bytes.NewReader(b), int64(len(b)), "log", h, func(e wal.Entry) error {
			if last++; e.Seq != last || !bytes.Equal(e.Payload, payloadOf(last)) {
				t.Fatalf("frame %d came back as frame %d, %.20q", last, e.Seq, e.Payload)
			}
			return nil
		})
		if err != nil {
			return last, err
		}
	}
	return last, r.Err()
}

func TestCrashKeepsAPrefixWithEverySyncedFrame(t *testing.T) {
	disk, second := simfs.New(), testID
	second.Number++
	w := newLog(t, disk, "1")
	next, err := disk.Create("2")
	noError(t, errors.Join(err, disk.SyncDir("/")))
	var synced uint64
	lost := false
	for seq := uint64(1); seq <= 110; seq++ {
		if seq == 40 { // with unsynced frames in the first file
			noError(t, w.Rotate(next, second))
		}
		if appendNext(t, w, seq%7 == 0); seq%7 == 0 {
			noError(t, w.Sync(seq))
			synced = seq
		}
		after := disk.Crash(seq)
		last, err := readFrames(t, contents(t, after, "1"), contents(t, after, "2"))
		if lost = lost || last < seq; err != nil || last < synced {
			t.Fatalf("%d of %d frames were synced, and a crash left %d, %v", synced, seq, last, err)
		}
	}
	if !lost {
		t.Error("no crash lost an unsynced frame")
	}
}

func TestBadFrameIsDamageOnlyIfALaterOneVouchesForIt(t *testing.T) {
	log := wal.AppendFrame(wal.Start(testID), testID, 1, 0, payloadOf(1))
	start := len(log)
	log = wal.AppendFrame(log, testID, 2, 1, payloadOf(2))
	for off := start; off < len(log); off++ {
		for durable := uint64(1); durable <= 2; durable++ {
			bad := wal.AppendFrame(bytes.Clone(log), testID, 3, durable, payloadOf(3))
			bad[off] ^= 1
			var d *format.Damage
			last, err := readFrames(t, bad)
			if last != 1 || errors.As(err, &d) != (durable == 2) || d != nil && d.Offset != int64(start) {
				t.Fatalf("a flip at %d with %d frames durable gave %d frames, %v", off, durable, last, err)
			}
		}
	}
}

func TestLogInsideAValueIsNotTakenForFrames(t *testing.T) {
	inner := wal.AppendFrame(wal.Start(testID), testID, 1, 9, payloadOf(1))
	log := wal.AppendFrame(wal.Start(testID), testID, 1, 0, inner)
	log[format.HeaderSize] ^= 1
	if last, err := readFrames(t, log); last != 0 || err != nil {
		t.Errorf("got %d frames, %v", last, err)
	}
}

func TestWaitingWritersShareOneSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, proceed := simfs.New(), make(chan struct{})
		w := newLog(t, disk, "log")
		var syncs atomic.Int32
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			if op.Kind == simfs.Sync && syncs.Add(1) == 1 {
				<-proceed
			}
			return simfs.Fault{}
		})
		var writers sync.WaitGroup
		for range 20 {
			seq := appendNext(t, w, true)
			writers.Go(func() {
				if err := w.Sync(seq); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		close(proceed)
		if writers.Wait(); syncs.Load() != 2 {
			t.Errorf("one leader and its followers took %d syncs", syncs.Load())
		}
	})
}

func TestFirstFailureIsFinal(t *testing.T) {
	failure := errors.New("no disk")
	for _, kind := range []simfs.Kind{simfs.Write, simfs.Sync} {
		disk := simfs.New()
		w := newLog(t, disk, "log")
		seq := appendNext(t, w, true)
		disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
			if op.Kind == kind {
				fault.Err = failure
			}
			return fault
		})
		first := w.Sync(seq)
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			t.Errorf("a %s follows a failed %s", op.Kind, kind)
			return simfs.Fault{}
		})
		_, appendErr := w.Append([]byte("more"), false)
		for _, err := range []error{first, appendErr, w.Sync(seq), w.Err()} {
			if !errors.Is(err, failure) {
				t.Errorf("after a failed %s, got %v", kind, err)
			}
		}
	}
}
