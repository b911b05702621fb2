// Package array is the immutable set of arrays at one moment: their fences, counts and lookups.
//
// The key space is cut into arrays, each a LearnedLLA of pages in a file of its own.
// Package edit makes the next [Set] from the last.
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

	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/pagecache"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout/learned"
)

// Page is one leaf of an array.
type Page struct {
	Cached *pagecache.Entry // nil while the page is empty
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
	cached     *pagecache.Entry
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
	cache  *pagecache.Cache
	Meta
	Totals Totals
	High   []byte // every key of the array is smaller; nil is unbounded
	file   *arrayfile.File
	ranks  *atomic.Pointer[[]int64] // keys before each fenced page, once asked for
}

// New returns the array that m describes in f, whose mapping reaches m.Tail.
func New(m Meta, f *arrayfile.File, cache *pagecache.Cache) *Array {
	return (&Array{file: f, cache: cache}).Next(m)
}

// Next returns the version of a that m describes.
func (a *Array) Next(m Meta) *Array {
	next := *a
	next.Meta, next.data = m, a.file.Mapped()
	next.derive()
	return &next
}

// Handle returns a's file.
func (a *Array) Handle() *arrayfile.File { return a.file }

// Name returns the name of a's file.
func (a *Array) Name() string { return a.file.Name() }

// Span returns the keys that belong in a.
func (a *Array) Span() record.Span { return record.Span{Start: a.Low, End: a.High} }

// same reports whether b, which may be nil, is the same version of a's pages.
func (a *Array) same(b *Array) bool { return b != nil && a.ranks == b.ranks }

// Offset returns where in the file page i starts.
func (m *Meta) Offset(i int) int64 { return int64(m.Pages[i].Slot) * int64(m.PageSize) }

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

// derive works out what follows from the pages, after they have changed.
func (a *Array) derive() {
	a.ranks = new(atomic.Pointer[[]int64])
	a.Totals = Totals{Pages: int64(len(a.Pages)), Dead: a.Values, Allocated: arrayfile.BlockSize + a.Values}
	a.heads = make([]head, 0, len(a.fenced))
	k, same := 0, true
	for i := range a.Pages {
		p := &a.Pages[i]
		if p.Fenced {
			if k == 0 {
				p.Fence = nil
			}
			same = same && k < len(a.fenced) && a.fenced[k] == int32(i) && bytes.Equal(a.fences.keys[k], p.Fence)
			a.heads = append(a.heads, head{p.Cached, p.Slot, p.Used})
			k++
		}
		if p.Used == 0 {
			continue
		}
		a.Totals.add(Totals{
			Records:   int64(p.Count),
			Live:      int64(p.Bytes) + p.Large,
			Dead:      int64(p.Used) - page.RunOverhead - int64(p.Bytes) - p.Large,
			Allocated: arrayfile.Allocated(p.Used, a.PageSize),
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
