package engine

import (
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/memtable"
)

// After a failure, every job in the background ends with that error, and leaves its table in
// memory and its logs on disk. resume does their work anew, on one goroutine.

const (
	// Attempts to resume take at most one part in this many of the time.
	attemptShare = 10
	// Without writes to prompt them, they come ever more rarely, up to this far apart.
	maxBackoff = 2 * time.Second
)

// retries is the state of a Recovering store. It is guarded by writeMu.
type retries struct {
	notBefore time.Time
	shedAt    uint64 // the last commit whose deletes shed has carried out
}

// unfinishedLoad is a Load whose checkpoint failed, and may yet be found after a crash. No
// other change to the arrays, and no commit, may pass it.
type unfinishedLoad struct {
	set     *array.Set
	install func()
}

// resumeIfDue is resume, unless the last attempt was too recent. The caller holds writeMu.
func (e *Engine) resumeIfDue() {
	if e.health() == Recovering && !e.Source.Closed() && (e.cfg.Knobs.Inline || time.Now().After(e.retries.notBefore)) {
		e.resume()
	}
}

// resume tries to make a Recovering store Healthy. The caller holds writeMu.
func (e *Engine) resume() {
	if e.health() != Recovering || e.loading {
		return
	}
	<-e.lastSealed.done
	<-e.lastCheckpoint.done
	if e.health() != Recovering {
		return
	}
	start := time.Now()
	err := e.fail(e.mend())
	e.retries.notBefore = time.Now().Add(attemptShare * time.Since(start))
	if r := e.refusal.Load(); err == nil && r.health == Recovering && e.refusal.CompareAndSwap(r, nil) {
		e.cfg.Logger.Info("writes have resumed", "health", Healthy)
	}
}

func (e *Engine) mend() error {
	e.collect()
	if err := e.withReserve(forCheckpoint, e.syncLog); err != nil {
		return err
	}
	e.editMu.Lock()
	defer e.editMu.Unlock()
	if tables, _ := e.Source.Current(); len(tables) == 1 && e.lastCheckpoint.err == nil && e.unfinished == nil && e.probe() == nil {
		return nil
	}
	err := e.drain(nil)
	if failure.NoSpace(err) && e.unfinished == nil {
		err = e.drainTightly(err)
	}
	for err == nil {
		_, arrays := e.Source.Current()
		if err = e.probe(); !failure.NoSpace(err) || !e.store.Wasteful(arrays, e.Source.Clock.Peek()) || e.closing.Err() != nil {
			break
		}
		if e.withReserve(forDeletes, func() error { return e.edit(false, (*edit.Editor).Reclaim) }) != nil {
			break
		}
		e.edited.Store(true)
		err = e.drain(nil)
	}
	return err
}

// syncLog mends the commit log, and makes all that it has durable and visible.
func (e *Engine) syncLog() error {
	t := e.applied()
	if err := e.log.Resume(); err != nil {
		return err
	} else if err := e.nameLog(); err != nil {
		return err
	} else if err := e.log.Sync(t.seq); err != nil {
		return err
	}
	e.publish(t.table, t.pos)
	return e.log.Resume() // followers need the frame that follows the sync
}

// drain flushes every table, but for the keys that the batch dead deletes, and checkpoints.
// The caller holds writeMu and editMu.
func (e *Engine) drain(dead []byte) error {
	for {
		tables, _ := e.Source.Current()
		if len(tables) == 1 && e.table.End() == 0 {
			break
		} else if len(tables) == 1 {
			e.nextTable(nil)
		}
		_ = e.keepReserve(forFlush) // what a flush writes before it fails stays allocated
		t := without(tables[len(tables)-1], dead)
		if err := e.editAround(true, func(ed *edit.Editor) error {
			if len(dead) > 0 {
				ed.Overtake()
			}
			return applyTable(ed, t, false)
		}); err != nil {
			return err
		}
	}
	return e.withReserve(forCheckpoint, e.checkpointNow)
}

// without returns a copy of t that ends with some deletes.
func without(t *memtable.Table, deletes []byte) *memtable.Table {
	if len(deletes) == 0 {
		return t
	}
	c := memtable.New(t, int(t.Visible())+len(deletes))
	for batch := range t.Commits(0, t.Visible()) {
		c.Apply(batch)
	}
	c.Publish(c.Apply(deletes))
	return c
}

// checkpointNow checkpoints arrays that have every commit. The caller holds writeMu and editMu.
func (e *Engine) checkpointNow() error {
	j, step := newJob(nil, e.log.Last()), uint64(next)
	defer close(j.done)
	defer close(j.flushed)
	_, set := e.Source.Current()
	if e.unfinished != nil {
		set, step = e.unfinished.set, afterGap
	}
	switch {
	case e.checkpointed():
		return nil
	case e.lastCheckpoint.seq == j.seq && !e.edited.Load(): // the log that was made for the last attempt still serves
		j.log, e.lastCheckpoint = e.lastCheckpoint.log, j
	default:
		if err := e.rotate(j, step); err != nil {
			return err
		}
	}
	e.reserve(j, set)
	if j.err = e.makeDurable(j); j.err == nil && e.unfinished != nil {
		e.unfinished.install()
		e.unfinished = nil
	}
	return j.err
}

// checkpointed reports whether the last checkpoint is durable and leaves nothing out.
// The caller holds writeMu.
func (e *Engine) checkpointed() bool {
	select {
	case <-e.lastCheckpoint.done:
		return e.lastCheckpoint.err == nil && e.lastCheckpoint.seq == e.log.Last() && !e.edited.Load()
	default:
		return false
	}
}

// backoff spaces out the attempts at something that fails. The zero value is due.
type backoff struct {
	delay time.Duration
	at    time.Time
}

func (b *backoff) due() bool { return !time.Now().Before(b.at) }

func (b *backoff) failed(most time.Duration) {
	b.delay = min(max(2*b.delay, idleTick/2), most)
	b.at = time.Now().Add(b.delay)
}

// resumeUnasked is for a store that nobody writes to.
func (e *Engine) resumeUnasked(b *backoff) {
	if e.health() != Recovering {
		*b = backoff{}
	} else if b.due() && e.writeMu.TryLock() {
		e.resumeIfDue()
		e.writeMu.Unlock()
		b.failed(maxBackoff)
	}
}
