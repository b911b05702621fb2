package edit

import (
	"cmp"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/arena"
	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/page"
)

// worker is one goroutine's part in an edit. It works on one array at a time.
type worker struct {
	*Editor
	*scratch
	counters array.Counters
	written  map[*arrayfile.File]bool
}

// scratch is memory that edits reuse.
type scratch struct {
	packed    arena.Arena // the values of a flush, until its end
	local     arena.Arena // keys and values, until the worker goes on to another array
	run, data []byte
	compacted []byte
	live      []page.Record // of one page
	queued    []page.Record // of one inbox
	dealt     []page.Record // the same, with those of the flush
	gathered  []page.Record
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// reset lets go of what the work on one array needed.
func (w *worker) reset() {
	w.local.Reset()
	for _, records := range []*[]page.Record{&w.live, &w.queued, &w.dealt, &w.gathered} {
		clear(*records)
		*records = (*records)[:0]
	}
}

// parallel does n pieces of work on the cores that there are, and returns the first failure.
func (e *Editor) parallel(n int, work func(w *worker, i int) error) error {
	count := max(min(n, e.store.cfg.Workers), 1)
	for len(e.workers) < count {
		e.workers = append(e.workers, &worker{Editor: e, scratch: scratches.Get().(*scratch), written: map[*arrayfile.File]bool{}})
	}
	return e.spread(count, n, func(k, i int) error { return work(e.workers[k], i) })
}

// idleCores returns how many more goroutines the edit may start.
func (e *Editor) idleCores() int { return max(e.store.cfg.Workers-1-int(e.started.Load()), 0) }

// spread does n pieces of work on count goroutines, of which the caller's is number 0.
func (e *Editor) spread(count, n int, work func(goroutine, i int) error) error {
	var next atomic.Int64
	errs := make([]error, count)
	run := func(k int) {
		defer next.Store(int64(n))
		defer e.set.Guard(debug.SetPanicOnFault(true), &errs[k])
		for i := next.Add(1); i <= int64(n) && errs[k] == nil; i = next.Add(1) {
			errs[k] = work(k, int(i-1))
		}
	}
	var others sync.WaitGroup
	defer others.Wait() // also if work panics
	for k := 1; k < count; k++ {
		e.started.Add(1)
		others.Go(func() {
			defer e.started.Add(-1)
			run(k)
		})
	}
	run(0)
	e.started.Add(-1) // a core is idle while this goroutine waits
	defer e.started.Add(1)
	others.Wait()
	return cmp.Or(errs...)
}

// release adds up the workers' counts, and returns their scratch space without its hold on the caller's memory.
func (e *Editor) release() {
	for _, w := range e.workers {
		e.set.Counters.Add(w.counters)
		w.reset()
		w.packed.Reset()
		if max(cap(w.data), cap(w.compacted)) > 1<<20 {
			w.data, w.compacted = nil, nil
		}
		scratches.Put(w.scratch)
	}
	e.workers = nil
}
