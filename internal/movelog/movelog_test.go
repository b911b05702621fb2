package movelog

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs/simfs"
)

func readDisk(t *testing.T, disk *simfs.Disk) State {
	t.Helper()
	f, err := disk.Open(format.MoveLogName, false)
	noError(t, err)
	size, err := f.Size()
	noError(t, err)
	s, err := Read(f, size, nil)
	noError(t, errors.Join(err, f.Close()))
	return s
}

func TestEveryCheckpointSurvivesACrash(t *testing.T) {
	disk, h := simfs.New(), newHistory(2)
	w := NewWriter(disk, "/", State{Store: testStore}, 2<<10)
	var all []array.Move
	for seq := range uint64(150) {
		set, moves := h.next()
		for i := range 3 {
			moves = append(moves, array.Move{File: seq, Hi: i, Merged: i == 0})
		}
		all = append(all, moves...)
		noError(t, w.Checkpoint(set, moves, seq, seq/2))

		s, want := readDisk(t, disk.Crash(seq)), checkpointOf(set, seq, seq/2)
		want.Checkpoints, want.Rewrites = w.Counts()
		want.Moves = all[max(0, len(all)-keptMoves):]
		if s.Store != testStore || s.Checkpoints != int64(seq+1) || !reflect.DeepEqual(s.Checkpoint, want) {
			t.Fatalf("checkpoint %d:\n got %+v\nwant %+v", seq, s.Checkpoint, want)
		}
		checkArrays(t, s.Arrays, set.Arrays)
	}
	if _, rewrites := w.Counts(); rewrites == 0 || rewrites > 20 {
		t.Errorf("the log was rewritten %d times", rewrites)
	}
	if noError(t, w.Close()); disk.Handles() != 0 {
		t.Errorf("%d files are still open", disk.Handles())
	}
}

func TestRecordHasOnlyWhatChanged(t *testing.T) {
	h := newHistory(3)
	for len(h.set.Arrays) < 20 {
		h.next()
	}
	before := h.set
	after, _ := h.next()
	whole, err := encode(Checkpoint{}, nil, after.Arrays)
	noError(t, err)
	change, err := encode(Checkpoint{}, before.Arrays, after.Arrays)
	noError(t, err)
	if len(change) > len(whole)/5 {
		t.Errorf("one change among 20 arrays takes %d bytes, and all of them %d", len(change), len(whole))
	}
}

func TestImpossibleStatesAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(s *array.Set, a *array.Array){
		"bad page size":       func(_ *array.Set, a *array.Array) { a.PageSize = 300 },
		"bad tail":            func(_ *array.Set, a *array.Array) { a.Tail = -1 },
		"past the tail":       func(_ *array.Set, a *array.Array) { a.Pages[0].Slot = 1000 },
		"no room":             func(_ *array.Set, a *array.Array) { a.Pages[0].Used = testPageSize + 1 },
		"tally":               func(_ *array.Set, a *array.Array) { a.Pages[0].Used = 0 },
		"no page is fenced":   func(_ *array.Set, a *array.Array) { clear(a.Pages) },
		"arrays out of order": func(_ *array.Set, a *array.Array) { a.Low = []byte("z") },
		"listed twice":        func(s *array.Set, a *array.Array) { s.Arrays[1] = a },
		"unknown":             func(s *array.Set, _ *array.Array) { s.NextFile = 1 },
	} {
		h := newHistory(4)
		for len(h.set.Arrays) < 2 || len(h.set.Arrays[0].Pages) > 1 {
			if h.next(); len(h.set.Arrays) > 2 {
				h.set = &array.Set{NextFile: 1}
			}
		}
		spoil(h.set, h.set.Arrays[0])
		payload, err := encode(checkpointOf(h.set, 0, 1), nil, h.set.Arrays)
		noError(t, err)
		if _, err := readBytes(logOf(t, payload)); !errors.Is(err, format.ErrCorrupt) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want damage with %q", err, want)
		}
	}
}

func TestClaimedLengthsTakeNoMemory(t *testing.T) {
	for _, payload := range []string{
		"\x81\xa5files\xdd\x01\x00\x00\x00",
		"\x81\xa5moves\xdd\x00\x10\x00\x00",
		"\x81\xa7changes\xdd\x00\x10\x00\x00",
		"\x81\xa7changes\x91\x81\xa5pages\xc6\x04\x00\x00\x00",
		"\x81\xdb\x04\x00\x00\x00",
		"\x81\xa5files" + strings.Repeat("\x91", 1000),
	} {
		if _, err := readBounded(t, logOf(t, []byte(payload))); !errors.Is(err, format.ErrCorrupt) {
			t.Errorf("%.40q gave %v", payload, err)
		}
	}
}

func TestLogNeedsItsFirstRecord(t *testing.T) {
	set, _ := newHistory(5).next()
	payload, err := encode(checkpointOf(set, 0, 1), nil, set.Arrays)
	noError(t, err)
	log := logOf(t, payload)
	for i := range log {
		flipped := bytes.Clone(log)
		flipped[i] ^= 0x10
		for _, bad := range [][]byte{log[:i], flipped} {
			if _, err := readBytes(bad); !errors.Is(err, format.ErrCorrupt) {
				t.Fatalf("damage at byte %d gave %v", i, err)
			}
		}
	}
}
