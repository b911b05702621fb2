// Package edit makes the next set of arrays from the last, and is their only writer.
//
// It carries out what package plan decides. A page's new records are appended to it.
// If they do not fit, they spill into open pages beside it, or a window of pages is
// moved, or the array is rebuilt. The invariants to keep are those of package array.
package edit

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/page"
)

const (
	// Arrays grow with the store so that there are a few times this many at most.
	maxArrays = 2048
	// A rebuild holds a few words and the key of each record, so arrays are cut to this
	// many records, and bytes of keys.
	maxArrayRecords, maxArrayKeys = 1 << 18, 8 << 20
	// An array with this many times its target in live bytes is split, full or not.
	maxArrayGrowth = 3
	// Pages double once the store would fill this many arrays, and again at twice that.
	largeStore = 96
)

// Writes are the net effect of some writes.
type Writes struct {
	// Deleted applies to stored keys only.
	Deleted record.Spans
	// Items are in key order, one for each key. The editor overwrites the slice.
	Items []page.Record
	// More says that others like them will follow, so that they may wait in inboxes for those.
	More bool
}

// Editor makes the next set. A store has one at a time, and each ends in Commit
// or, always after an error, in Abort.
type Editor struct {
	store   *Store
	old     *array.Set
	now     int64   // records that are due at this time are dropped
	keySize int64   // the mean length of the latest keys
	drain   float64 // a value file with more than this share dead is drained
	workers []*worker
	started atomic.Int32 // goroutines at work, less one
	queue   bool         // inboxes may be used

	mu        sync.Mutex // guards all that follows while workers run; of set, they change only NextFile and Extras
	set       *array.Set
	garbage   []arrayfile.Garbage
	created   []*arrayfile.File
	stillborn []*arrayfile.File // created, and retired again
	presynced int               // how many of created
	moves     []array.Move
	values    valueWriter
}

// Edit starts an edit of the newest set, when the clock of deadlines reads now.
func (s *Store) Edit(newest *array.Set, now int64) *Editor {
	return &Editor{store: s, old: newest, set: newest.Next(), now: now, drain: busyDrain}
}

// Advance moves the clock on by ticks, for a flush of userBytes. Items' ages count
// back from the new time.
func (e *Editor) Advance(ticks uint64, userBytes int64) {
	e.set.Clock += ticks
	e.set.Counters.UserBytes += userBytes
	e.set.Counters.Flushes++
}

// Overtake notes that the edit has writes of tables that will stay above the new set.
func (e *Editor) Overtake() { e.set.Overtakes++ }

// Apply puts w into the arrays.
func (e *Editor) Apply(w Writes) error {
	e.heal(w)
	if err := e.packAll(w.Items); err != nil {
		return err
	}
	e.store.planner.Observe(sized(w.Items), e.pageSize(), e.target(e.keySize))
	e.queue = w.More && !e.store.Scanned(e.set)
	e.store.ordered.Store(e.store.cache.Ordered.Sum())
	if len(e.set.Arrays) == 0 {
		return e.replace(1, func(wk *worker, _ int) ([]*array.Array, error) {
			items := array.DropDead(w.Items, e.now)
			wk.counters.PlacedBytes += wk.measure(items).bytes
			return wk.build(nil, items, buildOptions{})
		})
	}
	shares := make([][]page.Record, len(e.set.Arrays))
	for i, a := range e.set.Arrays {
		n := countBelow(w.Items, a.High)
		shares[i], w.Items = w.Items[:n:n], w.Items[n:]
	}
	return e.replace(len(shares), func(wk *worker, i int) ([]*array.Array, error) {
		a := e.set.Arrays[i]
		deleted := w.Deleted.Within(a.Span())
		if len(shares[i])+len(deleted) == 0 {
			return e.set.Arrays[i : i+1], nil
		}
		if queued, err := wk.enqueue(a, shares[i], deleted); queued != nil || err != nil {
			return []*array.Array{queued}, err
		}
		return wk.update(a, shares[i], deleted)
	})
}

// replace makes the set's arrays those that n pieces of work return, in order.
func (e *Editor) replace(n int, work func(w *worker, i int) ([]*array.Array, error)) error {
	results := make([][]*array.Array, n)
	err := e.parallel(n, func(w *worker, i int) (err error) {
		defer w.reset()
		results[i], err = work(w, i)
		return err
	})
	if err == nil {
		err = e.finishValues()
	}
	if err != nil {
		return err
	}
	e.set.Replace(slices.Concat(results...))
	for _, w := range e.workers {
		w.packed.Reset()
	}
	// No set has had these files, so a long edit need not hoard them.
	for _, f := range e.stillborn {
		err = errors.Join(err, e.store.files.Remove(f))
	}
	e.stillborn = nil
	return err
}

// target returns the bytes, live and expected, that an array should have whose keys are about so long.
func (e *Editor) target(keySize int64) int64 {
	t, size := e.set.Totals, e.store.cfg.ArrayBytes
	if t.Records > 0 {
		size = min(size, max(t.Live/t.Records, 1)*min(maxArrayRecords, maxArrayKeys/max(keySize, 1)))
	}
	return max(size, t.Live/maxArrays)
}

// pageSize returns the size of new pages. Each page takes memory that no cache can push
// out, so they grow with a large store.
func (e *Editor) pageSize() int {
	cfg, t := &e.store.cfg, e.old.Totals
	size, limit := cfg.PageSize, largeStore*cfg.ArrayBytes
	if cfg.Eager {
		limit = 2 * cfg.ArrayBytes
	}
	for ; size < cfg.MaxPageSize && t.Live-t.Large > limit; limit *= 2 {
		size *= 2
	}
	return size
}

// minArray returns the size from which a front may have an array to itself. Each
// takes a descriptor and a mapping, so once there are many, it must be a large one.
func (e *Editor) minArray() int64 {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.set.Arrays)+len(e.created) >= maxArrays/2 {
		return e.target(e.keySize) / 2
	}
	return e.target(e.keySize) / minArrayShare
}

// createFile makes a file with the next number. The caller holds mu.
func (e *Editor) createFile(kind format.Kind, pageSize int, length int64) (*arrayfile.File, uint64, error) {
	for {
		number := e.set.NextFile
		e.set.NextFile++
		f, err := e.store.files.Create(kind, number, e.set.Gen, pageSize, length)
		if f != nil {
			e.created = append(e.created, f)
		}
		if !errors.Is(err, fs.ErrExist) { // else the name is somebody else's, or a failed edit's
			return f, number, err
		}
	}
}

func (e *Editor) discard(g arrayfile.Garbage) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.garbage = append(e.garbage, g)
}

// retire marks all of a as garbage, unless a loss keeps its file.
func (e *Editor) retire(a *array.Array) {
	for i := range a.Pages {
		e.store.cache.Drop(a.Pages[i].Cached)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.set.Extra(a.File) != nil {
		return
	} else if a.File >= e.old.NextFile {
		e.stillborn = append(e.stillborn, a.Handle())
	} else {
		e.garbage = append(e.garbage, a.Handle().DeadFile(e.set.Gen, a.Totals.Allocated))
	}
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
	e.dropUnused()
	e.store.cache.Charge(e.set.Totals.Pages, e.set.Totals.Queued)
	e.store.files.Discard(e.garbage)
	return e.set, e.moves
}

// Abort removes the files that the edit made, and gives back what it wrote to others. That
// lies past the lengths of their pages, and so does not exist.
func (e *Editor) Abort() error {
	var err error
	for _, f := range e.created {
		err = errors.Join(err, e.store.files.Remove(f))
	}
	for _, a := range e.old.Arrays {
		if slices.ContainsFunc(e.workers, func(w *worker) bool { return w.written[a.Handle()] }) {
			_ = trimArray(a, true) // a failure costs only the space
		}
	}
	_ = trimValues(e.old)
	e.release()
	return err
}
