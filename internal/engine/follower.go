package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/internal/marks"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/movelog"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/view"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

// follower reads a store that another process may be writing. It is the gate of its
// Source, and so catches up before each read. A checkpoint and the commits after it are
// bytes that never change, so the one danger is that the writer gives their space back.
//
//  1. A checkpoint is known by the number of its commit log. While it is being read, the
//     follower has a mark on that number.
//  2. The writer removes a checkpoint's log when the next is durable, and only then looks
//     for marks on it. So a mark is heeded if the log was still there after it was set.
//  3. While that log is there, it and the later ones hold every commit that has returned.
//     Once it is gone, the follower starts afresh from the move log.
//  4. It does so too if a new log leaves a gap in the numbers: see afterGap.
//  5. A writer marks each log before it creates it. A log with no mark has ended.
type follower struct {
	e      *Engine
	marks  vfs.Marks
	rounds atomic.Uint64 // how many times catchUp has begun

	mu       sync.Mutex // guards the rest
	good     uint64     // the last round that succeeded
	logs     *liveLogs  // nil if there is no current checkpoint
	table    *memtable.Table
	editions []edition // the last is current, if any is
	marked   bool      // the current one is
	gen      uint64
	fed      uint64 // the last commit that watchers have had
}

// edition is the open files of one checkpoint.
type edition struct {
	log, gen uint64
	store    *edit.Store
}

// Nothing flushes a follower's tables, and few large ones serve reads better than many.
const followerTable = 64 << 20

func openFollower(cfg Config) (*Engine, error) {
	dir, err := folder.Follow(cfg.FS, cfg.Dir)
	if err != nil {
		return nil, err
	}
	e := newEngine(cfg, dir)
	f := &follower{e: e, marks: dir.Marks()}
	e.follower, e.Source, e.store = f, view.NewGatedSource(f), edit.NewStore(e.cfg.Config)
	e.Source.Clock.Wall = cfg.Knobs.Clock
	if err := f.refresh(); err != nil {
		_ = e.release() // the first error is the one that explains
		return nil, err
	}
	e.tasks.Go(f.tidyLoop)
	e.cfg.Logger.Info("opened", "dir", e.cfg.Dir, "follow", true)
	return e, nil
}

// Enter implements view.Gate. Readers that come together share a round.
func (f *follower) Enter() error {
	before := f.rounds.Load()
	f.mu.Lock()
	if f.e.Source.Closed() {
		f.mu.Unlock()
		return view.ErrClosed
	}
	if f.good > before && f.marked {
		return nil
	}
	round := f.rounds.Add(1)
	err := f.catchUp()
	if err != nil && f.logs != nil { // a log may have been cut back as it was read
		f.abandon(err)
		err = f.catchUp()
	}
	if err != nil {
		f.abandon(err)
		f.trim()
		f.mu.Unlock()
		if f.e.closing.Err() != nil {
			return view.ErrClosed
		}
		return fmt.Errorf("follow the writer: %w", err)
	}
	f.good = round
	return nil
}

// abandon has the next round start afresh.
func (f *follower) abandon(why error) {
	if f.forget(); f.e.closing.Err() == nil {
		f.e.endWatches(fmt.Errorf("%w: %w", ErrMissed, why))
	}
}

// Leave implements view.Gate.
func (f *follower) Leave() { f.mu.Unlock() }

// refresh catches up, and keeps no mark for it.
func (f *follower) refresh() error {
	if err := f.Enter(); err != nil {
		return err
	}
	defer f.Leave()
	f.trim()
	return nil
}

func (f *follower) catchUp() error {
	if f.logs == nil {
		return f.load()
	}
	if !f.marked {
		mark := markOf(marks.Checkpoints, f.logs.first)
		if err := f.marks.Mark(mark, mark+1); err != nil {
			return err
		}
		f.marked = true
	}
	if current, err := f.logs.look(); err != nil {
		return err
	} else if !current {
		return f.load()
	}
	return f.logs.read(f.apply)
}

func (f *follower) apply(entry wal.Entry) error {
	if size := f.table.Size(); size > 0 && size+int64(len(entry.Payload)) > followerTable {
		f.table = memtable.New(f.table, followerTable)
		f.e.Source.Push(f.table)
	}
	end := f.table.Apply(entry.Payload)
	f.e.Source.Clock.Reach(f.table.Times())
	f.table.Publish(end)
	f.feed(entry)
	return f.e.closing.Err()
}

// feed gives watchers a commit, unless they have had it.
func (f *follower) feed(entry wal.Entry) {
	if entry.Seq > f.fed && f.e.feed.count.Load() > 0 && record.ClockOf(entry.Payload) == 0 {
		f.e.eachWatcher(func(w *Watcher) { w.offer(entry.Payload) })
	}
	f.fed = max(f.fed, entry.Seq)
}

var errSkipped = fmt.Errorf("%w: the writer has made a Load, or two checkpoints since the follower last looked", ErrMissed)

// bridge gives watchers what the old logs, which are still open, have before a checkpoint.
func (f *follower) bridge(state movelog.State) {
	old := f.logs
	if old != nil && f.e.feed.count.Load() > 0 {
		whole := old.discover() == nil && state.Log <= old.last+1 && (old.gap == 0 || state.Log == old.first)
		if old.tail.End(state.Log - 1); whole {
			_ = old.read(func(entry wal.Entry) error { // fed tells how far it got
				if entry.Seq <= state.Seq {
					f.feed(entry)
				}
				return nil
			})
		}
		if !whole || f.fed < state.Seq {
			f.e.endWatches(errSkipped)
		}
	}
	f.fed = max(f.fed, state.Seq)
}

// load starts from the last checkpoint. It marks them all until it knows which that is, so
// that however fast the writer goes on, the slow work is done once.
func (f *follower) load() error {
	e := f.e
	if err := f.awaitHeed(); err != nil {
		return err
	}
	if err := f.marks.Mark(marks.Checkpoints, marks.Checkpoints+marks.Span); err != nil {
		return err
	}
	state, logs, err := e.locate(e.closing)
	if err != nil {
		return err
	}
	f.bridge(state)
	f.forget()
	if f.logs = logs; f.gen == 0 {
		e.cfg.ID = state.Store
	} else if state.Store != e.cfg.ID {
		return folder.ErrGone
	}
	f.gen++
	store, set, err := e.openArrays(state, f.gen)
	if f.editions = append(f.editions, edition{state.Log, f.gen, store}); err != nil {
		return err
	}
	f.table, f.marked = memtable.New(nil, followerTable), true
	e.Source.Clock.Reach(state.Times)
	e.Source.Replace([]*memtable.Table{f.table}, set)
	f.release(true)
	e.mu.Lock()
	e.gauges.checkpoints, e.gauges.rewrites = state.Checkpoints, state.Rewrites
	e.mu.Unlock()
	return logs.read(f.apply)
}

// awaitHeed refuses a writer that would not see the marks. Every writer seems one for a moment.
func (f *follower) awaitHeed() error {
	for wait := time.Millisecond; wait < time.Second; wait *= 2 {
		if heedless, err := f.marks.Marked(marks.Heedless, marks.Heedless+1); err != nil || !heedless {
			return err
		}
		time.Sleep(wait)
	}
	return fmt.Errorf("%w: the writer's Options.FS hides the locks that Follow needs, or the folder is a backup in progress", errors.ErrUnsupported)
}

// forget leaves the current checkpoint to the views that still read it.
func (f *follower) forget() {
	if f.logs != nil {
		f.logs.close()
		f.logs, f.table, f.marked = nil, nil, false
		f.e.Source.Replace([]*memtable.Table{memtable.New(nil, 0)}, new(array.Set))
	}
}

// trim lets go of all that no view needs.
func (f *follower) trim() { f.release(f.e.Source.InUse()) }

// release closes the older editions that no view reads, and takes off their marks. The
// current one stays open, and keeps its mark if it is in use.
func (f *follower) release(inUse bool) {
	current, held := f.e.Source.Held()
	if f.e.Source.Closed() {
		return // Held no longer tells the reads in progress
	}
	f.marked = f.marked && (inUse || slices.Contains(held, current))
	var needed []int64
	f.editions = slices.DeleteFunc(f.editions, func(ed edition) bool {
		if ed.gen == current && f.marked || slices.Contains(held, ed.gen) {
			needed = append(needed, markOf(marks.Checkpoints, ed.log))
		} else if ed.gen != current {
			_ = ed.store.Close() // it was only read
			return true
		}
		return false
	})
	slices.Sort(needed)
	from := int64(marks.Checkpoints)
	for _, mark := range append(needed, marks.Checkpoints+marks.Span) {
		if from < mark {
			_ = f.marks.Unmark(from, mark) // a mark that stays costs only space, until the next try
		}
		from = mark + 1
	}
}

// watchPoll is how often a follower with watchers looks for commits.
const watchPoll = 2 * time.Millisecond

// tidyLoop takes marks off as reads end, closes files that the writer has removed, and
// keeps watchers fed.
func (f *follower) tidyLoop() {
	ticker := time.NewTicker(lookAround)
	defer ticker.Stop()
	for {
		for f.e.feed.count.Load() > 0 && f.refresh() == nil {
			time.Sleep(watchPoll)
		}
		look := false
		select {
		case <-f.e.closing.Done():
			return
		case <-f.e.Source.Released:
		case <-ticker.C:
			look = true
		}
		f.mu.Lock()
		if look && f.logs != nil && f.e.feed.count.Load() == 0 {
			if current, err := f.logs.current(); err == nil && !current {
				f.forget()
			}
		}
		f.trim()
		f.mu.Unlock()
		time.Sleep(time.Millisecond) // a run of short reads then shares one mark
	}
}

// stats catches up first. A follower that cannot is Recovering, since each read tries again.
func (f *follower) stats() Stats {
	err := f.Enter()
	if err != nil {
		f.mu.Lock()
	}
	defer f.mu.Unlock()
	defer f.trim()
	s := f.e.stats()
	for _, ed := range f.editions {
		bytes, hits, misses := ed.store.CacheStats()
		s.CacheBytes, s.CacheHits, s.CacheMisses = s.CacheBytes+bytes, s.CacheHits+hits, s.CacheMisses+misses
	}
	if err != nil && !errors.Is(err, view.ErrClosed) {
		s.Health, s.Cause = Recovering, err
	}
	return s
}

// checkLogs reads the logs anew.
func (f *follower) checkLogs(ctx context.Context) error {
	_, logs, err := f.e.locate(ctx)
	if err != nil {
		return err
	}
	defer logs.close()
	return logs.read(func(wal.Entry) error { return ctx.Err() })
}

func (f *follower) close() (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.logs != nil {
		f.logs.close()
	}
	for _, ed := range f.editions {
		err = errors.Join(err, ed.store.Close())
	}
	f.logs, f.editions = nil, nil
	return err
}
