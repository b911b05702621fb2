// Package array keeps records on disk, in key order, in LearnedLLAs of pages.
//
// The key space is cut into arrays, each in a file of its own. A [Set] is all the
// arrays at one moment. An [Editor] makes the next Set from it.
//
// Invariants:
//
//  1. A published Set, and every byte that it refers to, never changes. An edit
//     writes only past a page's length, or into slots that no page has had.
//  2. The fenced pages of an array divide its keys among them, in order. A page
//     with no fence is open: it is empty, and kept for a neighbour to spill into.
//  3. Every array has a fenced page. The first has no lower bound but the array's.
//  4. A page's tally is exact, but that its last Debt records were counted as new
//     keys without looking.
//  5. No record costs more than a quarter of its page.
package array

import (
	"bytes"
	"sync/atomic"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout/learned"
)

// blockSize is the unit in which file systems commonly allocate.
const blockSize = 4096

// Page is one leaf of an array.
type Page struct {
	memo *memo
	// Slot times the page size is the page's offset in its file. Slot 0 is the
	// file's header, and stands for a page that will get a slot when first written.
	Slot uint32
	Used uint32 // its length
	Sum  uint32 // the running checksum at that length
	Debt int32
	page.Tally
	Fence  []byte // no key of the page is smaller
	Fenced bool
}

// head is what a read needs of a page, packed so that more stay in the processor's cache.
type head struct {
	memo       *memo
	slot, used uint32
}

// Meta is what the move log records of an array.
type Meta struct {
	File     uint64
	PageSize int
	Low      []byte // no key of the array is smaller
	Pages    []Page
	Tree     *learned.Tree
	Tail     int64  // where the file's unused part starts
	Values   int64  // bytes of large values in the file, dead ones too
	Waste    int64  // bytes of pages that were moved away or emptied
	Moved    int64  // bytes that moves have rewritten in this epoch
	Built    int64  // live bytes when the epoch began
	Touched  uint64 // the clock at the last write
}

// Totals sum pages.
type Totals struct {
	Records   int64
	Live      int64 // what live records take, large values included
	Dead      int64 // shadowed records, tombstones, and the headers of later runs
	Allocated int64
	Debt      int64
	Pages     int64
}

func (t *Totals) add(u Totals) {
	t.Records += u.Records
	t.Live += u.Live
	t.Dead += u.Dead
	t.Allocated += u.Allocated
	t.Debt += u.Debt
	t.Pages += u.Pages
}

// Array is one version of one LearnedLLA.
type Array struct {
	data   []byte // the file's mapping
	heads  []head // of the fenced pages
	fenced []int32
	fences fences // of the fenced pages
	Meta
	Totals Totals
	High   []byte // every key of the array is smaller; nil is unbounded
	file   *file
	ranks  *atomic.Pointer[[]int64] // keys before each fenced page, once asked for
}

// Span returns the keys that belong in a.
func (a *Array) Span() record.Span { return record.Span{Start: a.Low, End: a.High} }

// same reports whether b, which may be nil, is the same version of a's pages.
func (a *Array) same(b *Array) bool { return b != nil && a.ranks == b.ranks }

// Offset returns where in the file page i starts.
func (a *Array) Offset(i int) int64 { return int64(a.Pages[i].Slot) * int64(a.PageSize) }

// fencedSpan returns the keys that belong in the k'th fenced page.
func (a *Array) fencedSpan(k int) record.Span {
	s := a.Span()
	if k > 0 {
		s.Start = a.fences.keys[k]
	}
	if k+1 < len(a.fenced) {
		s.End = a.fences.keys[k+1]
	}
	return s
}

// seal works out what follows from the pages, after they have changed.
func (a *Array) seal() {
	a.ranks = new(atomic.Pointer[[]int64])
	a.Totals = Totals{Pages: int64(len(a.Pages)), Dead: a.Values, Allocated: blockSize + a.Values}
	a.heads = make([]head, 0, len(a.fenced))
	k, same := 0, true
	for i := range a.Pages {
		p := &a.Pages[i]
		if p.Fenced {
			if k == 0 {
				p.Fence = nil
			}
			same = same && k < len(a.fenced) && a.fenced[k] == int32(i) && bytes.Equal(a.fences.keys[k], p.Fence)
			a.heads = append(a.heads, head{p.memo, p.Slot, p.Used})
			k++
		}
		if p.Used == 0 {
			continue
		}
		a.Totals.add(Totals{
			Records:   int64(p.Count),
			Live:      int64(p.Bytes) + p.Large,
			Dead:      int64(p.Used) - page.RunOverhead - int64(p.Bytes) - p.Large,
			Allocated: roundUp(int64(p.Used), int64(min(blockSize, a.PageSize))),
			Debt:      int64(p.Debt),
		})
	}
	if same && k == len(a.fenced) {
		return
	}
	keys := make([][]byte, 0, k)
	a.fenced = make([]int32, 0, k)
	for i := range a.Pages {
		if p := &a.Pages[i]; p.Fenced {
			a.fenced, keys = append(a.fenced, int32(i)), append(keys, p.Fence)
		}
	}
	a.fences = newFences(keys)
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

// Set is all the arrays of a store at one moment, in key order. It may have none.
type Set struct {
	Arrays []*Array
	// Gen numbers the sets of an open store, upward.
	Gen uint64
	// Clock counts the bytes ever flushed. Ages are measured in it.
	Clock    uint64
	NextFile uint64
	Counters Counters
	Totals   Totals

	store  *Store
	fences fences
	ranks  atomic.Pointer[[]int64] // keys before each array, once asked for
}

// Counters run over a store's whole life. The move log records them by name.
type Counters struct {
	UserBytes    int64
	PlacedBytes  int64 // of records that flushes brought
	MissedBytes  int64 // those of PlacedBytes that found no room where they belonged
	MovedBytes   int64
	RebuiltBytes int64
	Flushes      int64
	Moves        int64
	Merges       int64
	Epochs       int64
	Splits       int64
	Joins        int64
}

// seal gives each array its bounds, and works out what follows from the arrays.
func (s *Set) seal() {
	keys := make([][]byte, len(s.Arrays))
	s.Totals = Totals{}
	for i, a := range s.Arrays {
		var high []byte
		if i > 0 {
			keys[i] = a.Low
		}
		if i+1 < len(s.Arrays) {
			high = s.Arrays[i+1].Low
		}
		if !bytes.Equal(a.Low, keys[i]) || !bytes.Equal(a.High, high) {
			b := *a
			b.Low, b.High, s.Arrays[i] = keys[i], high, &b
		}
		s.Totals.add(a.Totals)
	}
	s.fences = newFences(keys)
}
