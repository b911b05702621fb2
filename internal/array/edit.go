package array

import (
	"bytes"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sort"
	"sync"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

const (
	// Arrays grow with the store so that there are a few times this many at most.
	maxArrays = 2048
	// A rebuild holds a few words for each record, so arrays are cut to this many.
	maxArrayRecords = 1 << 19
	// An array with this many times its target in live bytes is split, full or not.
	maxArrayGrowth = 3
)

// Move is a window of pages that was respread onto fresh slots. The move log
// records its fields by name.
type Move struct {
	File   uint64
	Lo, Hi int    // the window
	Slot   uint32 // where its first page now lies
	Bytes  int64  // of stored records that were written again
	Merged bool   // the window is a new actual LLA
}

// Writes are the net effect of some writes.
type Writes struct {
	// Deleted applies to stored keys only.
	Deleted record.Spans
	// Items are in key order, one for each key. The editor overwrites the slice.
	Items []page.Item
}

// Editor makes the next set. A store has one at a time, and each ends in Commit
// or, always after an error, in Abort.
type Editor struct {
	store     *Store
	set       *Set
	garbage   []garbage
	created   []*file
	presynced int // how many of created
	moves     []Move
	*scratch
}

// scratch is memory that edits reuse.
type scratch struct {
	run      []byte
	value    []byte
	values   []largeValue // that Large records with negative offsets stand for
	live     []page.Item  // of one page
	gathered []page.Item
	forecast forecast
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// Edit starts an edit of s, the newest set.
func (s *Set) Edit() *Editor {
	next := &Set{
		Arrays: slices.Clone(s.Arrays), Gen: s.Gen + 1, Clock: s.Clock + 1, NextFile: s.NextFile,
		Counters: s.Counters, Totals: s.Totals, store: s.store,
	}
	return &Editor{store: s.store, set: next, scratch: scratches.Get().(*scratch)}
}

// Advance moves the clock on by ticks, for a flush of userBytes. Items' ages count
// back from the new time.
func (e *Editor) Advance(ticks uint64, userBytes int64) {
	e.set.Clock += ticks
	e.set.Counters.UserBytes += userBytes
	e.set.Counters.Flushes++
}

// Apply puts w into the arrays.
func (e *Editor) Apply(w Writes) (err error) {
	defer e.set.Guard(debug.SetPanicOnFault(true), &err)
	e.store.observe(w.Items, e.target())
	clear(e.values)
	e.values = e.values[:0]
	for i := range w.Items {
		w.Items[i].Record = e.detach(w.Items[i].Record)
		e.set.Counters.PlacedBytes += int64(page.Cost(w.Items[i].Record))
	}
	if len(e.set.Arrays) == 0 {
		arrays, err := e.build(nil, slices.DeleteFunc(w.Items, isTombstone), buildOptions{})
		e.replace(arrays)
		return err
	}
	arrays := make([]*Array, 0, len(e.set.Arrays))
	for _, a := range e.set.Arrays {
		n := countBelow(w.Items, a.High)
		items, deleted := w.Items[:n:n], w.Deleted.Within(a.Span())
		if w.Items = w.Items[n:]; n == 0 && len(deleted) == 0 {
			arrays = append(arrays, a)
			continue
		}
		updated, err := e.update(a, items, deleted)
		if err != nil {
			return err
		}
		arrays = append(arrays, updated...)
	}
	e.replace(arrays)
	return nil
}

func (e *Editor) replace(arrays []*Array) {
	e.set.Arrays = arrays
	e.set.seal()
}

// target returns the bytes, live and expected, that an array should have.
func (e *Editor) target() int64 {
	t, size := e.set.Totals, e.store.cfg.ArrayBytes
	if t.Records > 0 {
		size = min(size, max(t.Live/t.Records, 1)*maxArrayRecords)
	}
	return max(size, t.Live/maxArrays)
}

// leastArray returns the size from which a front may have an array to itself. Each
// takes a descriptor and a mapping, so once there are many, it must be a large one.
func (e *Editor) leastArray() int64 {
	if len(e.set.Arrays)+len(e.created) >= maxArrays/2 {
		return e.target() / 2
	}
	return e.target() / minArrayShare
}

// retire marks all of a as garbage.
func (e *Editor) retire(a *Array) {
	for i := range a.Pages {
		e.store.cache.drop(a.Pages[i].memo)
	}
	e.garbage = append(e.garbage, garbage{file: a.file, died: e.set.Gen, bytes: a.Totals.Allocated})
}

// Presync returns a function that syncs the files that the edit has lately made.
// It may run beside the edit, and must return before the edit ends. That spares the
// checkpoint of a long edit most of its wait.
func (e *Editor) Presync() func() error {
	files := e.created[e.presynced:max(len(e.created)-1, e.presynced)]
	e.presynced += len(files)
	if n := len(e.created); n > 0 {
		files = append(slices.Clip(files), e.created[n-1]) // it may grow yet
	}
	return func() error {
		for _, f := range files {
			if err := f.Sync(); err != nil {
				return fmt.Errorf("sync %s: %w", f.name, err)
			}
		}
		return nil
	}
}

// Commit returns the new set, and the moves that led to it.
func (e *Editor) Commit() (*Set, []Move) {
	e.release()
	e.set.seal()
	s := e.store
	s.cache.chargePages(e.set.Totals.Pages)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.garbage = append(s.garbage, e.garbage...)
	return e.set, e.moves
}

// Abort removes the files that the edit made. What it wrote to other files lies
// past their pages' lengths, and so does not exist.
func (e *Editor) Abort() error {
	e.release()
	var err error
	for _, f := range e.created {
		err = errors.Join(err, e.store.remove(f))
	}
	return err
}

// release returns the scratch space, without its hold on the caller's memory.
func (e *Editor) release() {
	clear(e.values)
	clear(e.gathered[:cap(e.gathered)])
	e.values, e.value, e.forecast.items = nil, nil, nil
	scratches.Put(e.scratch)
	e.scratch = nil
}

func isTombstone(it page.Item) bool { return it.Record.Kind() == record.Delete }

// countBelow returns how many items lie below end, where nil is unbounded.
func countBelow(items []page.Item, end []byte) int {
	if end == nil {
		return len(items)
	}
	// Gallop, since the answer is mostly small and each key is a cache miss.
	lo, hi := 0, 1
	for hi <= len(items) && bytes.Compare(items[hi-1].Record.Key(), end) < 0 {
		lo, hi = hi, 2*hi
	}
	rest := items[lo:min(hi-1, len(items))]
	return lo + sort.Search(len(rest), func(i int) bool { return bytes.Compare(rest[i].Record.Key(), end) >= 0 })
}

func costOf(items []page.Item) (n int64) {
	for _, it := range items {
		n += int64(page.Cost(it.Record))
	}
	return n
}

// overlay appends the merge of two sorted lists, in which newer wins.
func overlay(dst, older, newer []page.Item) []page.Item {
	for i, it := range newer {
		if len(older) == 0 {
			return append(dst, newer[i:]...)
		}
		key := it.Record.Key()
		n := countBelow(older, key)
		dst = append(append(dst, older[:n]...), it)
		if older = older[n:]; len(older) > 0 && bytes.Equal(older[0].Record.Key(), key) {
			older = older[1:]
		}
	}
	return append(dst, older...)
}
