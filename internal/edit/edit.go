// Package edit makes the next set of arrays from the last, and is their only writer.
//
// It carries out what package plan decides. A page's new records are appended to it.
// If they do not fit, they spill into open pages beside it, or a window of pages is
// moved, or the array is rebuilt. The invariants to keep are those of package array.
package edit

import (
	"errors"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/arrayfile"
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
	set       *array.Set
	garbage   []arrayfile.Garbage
	created   []*arrayfile.File
	presynced int // how many of created
	moves     []array.Move
	*scratch
}

// scratch is memory that edits reuse.
type scratch struct {
	run      []byte
	value    []byte
	values   []largeValue // that Large records with negative offsets stand for
	live     []page.Item  // of one page
	gathered []page.Item
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// Edit starts an edit of the newest set.
func (s *Store) Edit(newest *array.Set) *Editor {
	return &Editor{store: s, set: newest.Next(), scratch: scratches.Get().(*scratch)}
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
	e.store.planner.Observe(sized(w.Items), e.store.cfg.PageSize, e.target())
	clear(e.values)
	e.values = e.values[:0]
	for i := range w.Items {
		w.Items[i].Record = e.detach(w.Items[i].Record)
		e.set.Counters.PlacedBytes += int64(page.Cost(w.Items[i].Record))
	}
	if len(e.set.Arrays) == 0 {
		arrays, err := e.build(nil, slices.DeleteFunc(w.Items, isTombstone), buildOptions{})
		e.set.Replace(arrays)
		return err
	}
	arrays := make([]*array.Array, 0, len(e.set.Arrays))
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
	e.set.Replace(arrays)
	return nil
}

// target returns the bytes, live and expected, that an array should have.
func (e *Editor) target() int64 {
	t, size := e.set.Totals, e.store.cfg.ArrayBytes
	if t.Records > 0 {
		size = min(size, max(t.Live/t.Records, 1)*maxArrayRecords)
	}
	return max(size, t.Live/maxArrays)
}

// minArray returns the size from which a front may have an array to itself. Each
// takes a descriptor and a mapping, so once there are many, it must be a large one.
func (e *Editor) minArray() int64 {
	if len(e.set.Arrays)+len(e.created) >= maxArrays/2 {
		return e.target() / 2
	}
	return e.target() / minArrayShare
}

// retire marks all of a as garbage.
func (e *Editor) retire(a *array.Array) {
	for i := range a.Pages {
		e.store.cache.Drop(a.Pages[i].Cached)
	}
	e.garbage = append(e.garbage, a.Handle().DeadFile(e.set.Gen, a.Totals.Allocated))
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
				return err
			}
		}
		return nil
	}
}

// Commit returns the new set, and the moves that led to it.
func (e *Editor) Commit() (*array.Set, []array.Move) {
	e.release()
	e.store.cache.ChargePages(e.set.Totals.Pages)
	e.store.files.Discard(e.garbage)
	return e.set, e.moves
}

// Abort removes the files that the edit made. What it wrote to other files lies
// past their pages' lengths, and so does not exist.
func (e *Editor) Abort() error {
	e.release()
	var err error
	for _, f := range e.created {
		err = errors.Join(err, e.store.files.Remove(f))
	}
	return err
}

// release returns the scratch space, without its hold on the caller's memory.
func (e *Editor) release() {
	clear(e.values)
	clear(e.gathered[:cap(e.gathered)])
	e.values, e.value = nil, nil
	scratches.Put(e.scratch)
	e.scratch = nil
}
