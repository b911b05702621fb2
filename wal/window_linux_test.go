package wal_test

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

type mappable interface {
	vfs.File
	MapForWriting(off int64, n int) ([]byte, func() error, error)
}

// watchedFile is a real file that counts what is done to it.
type watchedFile struct {
	mappable
	writes, maps, unmaps int
	// spoil, if set, may fail or harm a new mapping.
	spoil func(data []byte) error
}

func (f *watchedFile) WriteAt(b []byte, off int64) (int, error) {
	f.writes++
	return f.mappable.WriteAt(b, off)
}

func (f *watchedFile) MapForWriting(off int64, n int) ([]byte, func() error, error) {
	data, unmap, err := f.mappable.MapForWriting(off, n)
	if err != nil {
		return nil, nil, err
	}
	if f.spoil != nil {
		if err := f.spoil(data); err != nil {
			return nil, nil, errors.Join(err, unmap())
		}
	}
	f.maps++
	return data, func() error { f.unmaps++; return unmap() }, nil
}

func watch(t *testing.T) (f *watchedFile, name string) {
	t.Helper()
	name = filepath.Join(t.TempDir(), "log")
	file, err := vfs.OS().Create(name)
	noError(t, err)
	f = &watchedFile{mappable: file.(mappable)}
	_, unmap, err := f.mappable.MapForWriting(0, wal.WindowUnit)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("this file system cannot allocate ahead, so the log does without a window")
	}
	noError(t, err)
	noError(t, errors.Join(unmap(), f.Truncate(0)))
	return f, name
}

func wantFrames(t *testing.T, want uint64, names ...string) {
	t.Helper()
	var files [][]byte
	for _, name := range names {
		files = append(files, contents(t, vfs.OS(), name))
	}
	if last, err := readFrames(t, files...); last != want || err != nil {
		t.Fatalf("read %d of %d frames, %v", last, want, err)
	}
}

func TestWindowSparesWritesAndMixesWithThem(t *testing.T) {
	const frames = 6000
	first, firstName := watch(t)
	second, secondName := watch(t)
	w := wal.NewWriter(first, testID, 0)
	for seq := uint64(1); seq <= frames; seq++ {
		// Buffered frames and syncs, with the zeros that those write ahead, come between.
		if appendNext(t, w, seq%500 > 495); seq%1000 == 999 {
			noError(t, w.Sync(seq))
		}
	}
	wantFrames(t, frames, firstName) // with the window still mapped
	if first.maps < 3 || first.writes > frames/5 {
		t.Errorf("%d frames took %d writes and %d windows", frames, first.writes, first.maps)
	}
	h := testID
	h.Number++
	noError(t, w.Rotate(second, h))
	for range frames / 5 {
		appendNext(t, w, false)
	}
	noError(t, w.Close())
	wantFrames(t, frames+frames/5, firstName, secondName)
	if first.unmaps != first.maps || second.unmaps != second.maps || second.maps == 0 {
		t.Errorf("unmapped %d of %d windows, and then %d of %d", first.unmaps, first.maps, second.unmaps, second.maps)
	}
}

func TestFailedWindowFallsBackOnWrites(t *testing.T) {
	const frames = 1500
	for name, spoil := range map[string]func([]byte) error{
		"no mapping":         func([]byte) error { return syscall.ENOMEM },
		"a fault in mid-use": func(data []byte) error { return syscall.Mprotect(data[wal.WindowUnit:], syscall.PROT_READ) },
	} {
		t.Run(name, func(t *testing.T) {
			f, name := watch(t)
			tries := 0
			f.spoil = func(data []byte) error { tries++; return spoil(data) }
			w := wal.NewWriter(f, testID, 0)
			for range frames {
				appendNext(t, w, false)
			}
			noError(t, w.Close())
			if wantFrames(t, frames, name); tries != 1 || f.unmaps != f.maps {
				t.Errorf("tried %d windows, and unmapped %d of %d", tries, f.unmaps, f.maps)
			}
		})
	}
}

// The child appends without ever syncing, and prints each frame's number afterwards.
// The pipe fills if nobody reads, so it cannot run far ahead.
func TestWindowOutlivesAKilledProcess(t *testing.T) {
	const logVariable = "LLADB_TEST_LOG"
	if name := os.Getenv(logVariable); name != "" {
		for w := newLog(t, vfs.OS(), name); ; {
			fmt.Println(appendNext(t, w, false))
		}
	}
	self, err := os.Executable()
	noError(t, err)
	for _, killAt := range []uint64{400, 1500, 5000} {
		name := filepath.Join(t.TempDir(), "log")
		child := exec.CommandContext(t.Context(), self, "-test.run=^"+t.Name()+"$")
		child.Env, child.Stderr = append(os.Environ(), logVariable+"="+name), os.Stderr
		out, err := child.StdoutPipe()
		noError(t, err)
		if err = child.Start(); errors.Is(err, syscall.ENOEXEC) {
			t.Skip("the test binary runs under an emulator, and cannot start itself")
		}
		noError(t, err)
		var acknowledged uint64
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if acknowledged++; lines.Text() != fmt.Sprint(acknowledged) {
				t.Fatalf("the child says: %s", lines.Text())
			}
			if acknowledged == killAt {
				noError(t, child.Process.Kill())
			}
		}
		_ = child.Wait() // it was killed
		if last, err := readFrames(t, contents(t, vfs.OS(), name)); err != nil || acknowledged < killAt || last < acknowledged {
			t.Fatalf("%d frames were acknowledged, and %d are left, %v", acknowledged, last, err)
		}
	}
}
