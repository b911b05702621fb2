package movelog

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/layout/learned"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

const testStore, testPageSize = 7, 512

// history makes a run of sets, each a random edit of the one before.
type history struct {
	rng *rand.Rand
	set *array.Set
}

func newHistory(seed uint64) *history {
	return &history{rand.New(rand.NewPCG(seed, 0)), &array.Set{NextFile: 1}}
}

// next adds, drops, grows or changes an array, and returns the new set and its moves.
func (h *history) next() (*array.Set, []array.Move) {
	old := h.set
	s := &array.Set{Arrays: slices.Clone(old.Arrays), Clock: old.Clock + 1000, NextFile: old.NextFile, Counters: old.Counters}
	h.set = s
	s.Counters.Flushes++
	if len(s.Arrays) == 0 || h.rng.IntN(5) == 0 {
		a := &array.Array{Meta: array.Meta{File: s.NextFile, PageSize: testPageSize, Low: fmt.Appendf(nil, "%04d", s.NextFile), Tail: testPageSize, Version: 2}}
		h.grow(a)
		s.Arrays, s.NextFile = append(s.Arrays, a), s.NextFile+1
		return s, nil
	}
	i := h.rng.IntN(len(s.Arrays))
	a := &array.Array{Meta: s.Arrays[i].Meta}
	s.Arrays[i], a.Pages, a.Touched = a, slices.Clone(a.Pages), s.Clock
	switch k := h.rng.IntN(len(a.Pages)); h.rng.IntN(8) {
	case 0:
		s.Arrays = slices.Delete(s.Arrays, i, i+1)
	case 1:
		h.grow(a)
	case 2, 3:
		a.Pages[k].Slot, a.Tail, a.Waste = uint32(a.Tail/testPageSize), a.Tail+testPageSize, a.Waste+100
		return s, []array.Move{{File: a.File, Lo: k, Hi: k + 1, Slot: a.Pages[k].Slot, Bytes: int64(s.Clock)}}
	case 4: // a recount changes no byte of its page
		if p := &a.Pages[k]; p.Debt > 0 {
			p.Debt = 0
		} else if p.Count > 0 {
			p.Count--
		}
	default:
		a.Pages[k] = h.page(a, k, a.Pages[k].Slot)
	}
	return s, nil
}

func (h *history) grow(a *array.Array) {
	for range 1 + h.rng.IntN(5) {
		a.Pages = append(a.Pages, h.page(a, len(a.Pages), uint32(a.Tail/testPageSize)))
		a.Tail += testPageSize
	}
	a.Tree = learned.NewTree(len(a.Pages))
}

func (h *history) page(a *array.Array, k int, slot uint32) array.Page {
	if k > 0 && h.rng.IntN(4) == 0 {
		return array.Page{Slot: slot}
	}
	used := 1 + h.rng.Uint32N(testPageSize)
	p := array.Page{
		Slot: slot, Used: used, Sum: used * 0x9e3779b1, Debt: h.rng.Int32N(3), Fenced: true, Deadlines: array.Deadlines{Latest: array.Never},
		Tally: array.Tally{Count: h.rng.Int32N(9), Bytes: int32(used / 2), Large: h.rng.Int64N(1 << 40)},
	}
	if k > 0 {
		p.Fence = fmt.Appendf(nil, "%s/%03d/%d", a.Low, k, h.rng.IntN(2))
	}
	return p
}

// bufferFile is as much of a file as a wal.Writer needs.
type bufferFile struct {
	vfs.File
	data []byte
}

func (f *bufferFile) WriteAt(b []byte, off int64) (int, error) {
	f.data = append(f.data, make([]byte, max(0, int(off)+len(b)-len(f.data)))...)
	return copy(f.data[off:], b), nil
}

// logOf returns a move log with the payloads in sound frames.
func logOf(t testing.TB, payloads ...[]byte) []byte {
	f := new(bufferFile)
	w := wal.NewWriter(f, header(testStore), 0)
	for _, p := range payloads {
		if len(p) > 0 { // a log has no empty entry
			_, err := w.Append(p, false)
			noError(t, err)
		}
	}
	return f.data
}

func readBytes(log []byte) (State, error) { return Read(bytes.NewReader(log), int64(len(log)), nil) }

// checkArrays compares what was read with the arrays that were written.
func checkArrays(t *testing.T, got []array.Meta, want []*array.Array) {
	t.Helper()
	describe := func(m array.Meta) string {
		tree, err := m.Tree.MarshalBinary()
		noError(t, err)
		pages := m.Pages
		m.Tree, m.Pages = nil, nil
		for _, p := range pages { // without what an open store caches
			m.Pages = append(m.Pages, array.Page{
				Slot: p.Slot, Used: p.Used, Sum: p.Sum, Debt: p.Debt, Tally: p.Tally, Fence: p.Fence, Fenced: p.Fenced,
			})
		}
		return fmt.Sprintf("%+v %x", m, tree)
	}
	if len(got) != len(want) {
		t.Fatalf("read %d arrays, want %d", len(got), len(want))
	}
	for i := range got {
		if g, w := describe(got[i]), describe(want[i].Meta); g != w {
			t.Fatalf("array %d:\n got %s\nwant %s", i, g, w)
		}
	}
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
