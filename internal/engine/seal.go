package engine

import (
	"context"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/memtable"
)

// A flush with a rebuild takes up to this many times its table's size, the table included.
const flushMemory = 4

// job is a sealed table on its way to the arrays, and perhaps to a checkpoint.
type job struct {
	table  *memtable.Table // nil if there were no writes
	seq    uint64          // the last commit in it
	log    uint64          // the commit log that follows, or 0 for no checkpoint
	settle bool            // no writes are known to follow, so the arrays are left as readers like them

	gen    uint64 // of arrays, which the flush sets, with moves
	arrays *array.Set
	moves  []array.Move

	sealed time.Time
	took   time.Duration // from then until flushed was closed

	flushed, done chan struct{}
	err           error // set before done is closed
}

func newJob(table *memtable.Table, seq uint64) *job {
	return &job{table: table, seq: seq, sealed: time.Now(), flushed: make(chan struct{}), done: make(chan struct{})}
}

// wait waits for a job to end. It takes what seal returns.
func (e *Engine) wait(j *job, err error) error {
	if err != nil {
		return err
	}
	<-j.done
	return j.err
}

// await waits for a channel to be closed, or for ctx to end.
func await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Flush puts all earlier commits in the arrays, and checkpoints them.
func (e *Engine) Flush(ctx context.Context) error {
	healthy := e.health() == Healthy
	err := e.flushOnce(ctx)
	if healthy && failure.NoSpace(err) {
		return e.flushOnce(ctx) // this time with the reserve
	}
	return err
}

func (e *Engine) flushOnce(ctx context.Context) error {
	if err := e.writeMu.lock(ctx); err != nil {
		return err
	}
	j, err := e.startFlush(ctx)
	if e.writeMu.Unlock(); err == nil {
		err = await(ctx, j.done)
	}
	if err = e.wait(j, err); err == nil {
		e.store.Lend(0)
	}
	return err
}

// startFlush is sealAll, for a call that may be refused or given up.
func (e *Engine) startFlush(ctx context.Context) (*job, error) {
	if err := e.usable(); err != nil {
		return nil, err
	} else if err := await(ctx, e.lastSealed.flushed); err != nil {
		return nil, err
	}
	return e.sealAll()
}

// sealAll returns a job that checkpoints everything. The caller holds writeMu.
func (e *Engine) sealAll() (*job, error) {
	if e.resume(); e.health() == Recovering {
		if err := e.failure(); e.loading || !e.checkpointed() {
			return nil, err
		}
		return e.lastCheckpoint, nil // what it lacks is room for more
	} else if err := e.failure(); err != nil {
		return nil, err
	} else if e.loading {
		return e.lastCheckpoint, nil // a Load starts with one, and no commit can follow yet
	}
	if err := e.logClock(!e.cfg.NoSync); err != nil {
		return nil, err
	}
	if e.lastCheckpoint.seq == e.log.Last() && !e.edited.Load() && e.settled() {
		return e.lastCheckpoint, nil
	}
	return e.seal(true, nil)
}

// settled reports whether the last checkpoint leaves nothing to settle. The caller holds writeMu.
func (e *Engine) settled() bool {
	tables, arrays := e.Source.Current()
	return e.lastCheckpoint.settle || len(tables) == 1 && !e.store.Unsettled(arrays)
}

// seal hands the table to the flusher, and starts one with the room that like
// needed. The caller holds writeMu.
func (e *Engine) seal(checkpoint bool, like *memtable.Table) (*job, error) {
	e.stall()
	if err := e.failure(); err != nil {
		return nil, err
	}
	if err := e.commit(e.applied()); err != nil {
		return nil, err
	}
	j := newJob(nil, e.log.Last())
	j.settle = checkpoint && like == nil
	if checkpoint {
		if err := e.rotate(j, next); err != nil {
			return nil, err
		}
	}
	if like != nil { // writes go on, so a second table and the flush's own memory will be in use
		e.store.Lend(flushMemory * e.table.Size())
	}
	if e.table.End() > 0 {
		j.table = e.table
		e.nextTable(like)
	}
	e.lastSealed, e.nextLook = j, 0
	e.submit(j)
	return j, e.failure()
}

// nextTable starts a table, once all of the last is published. The caller holds writeMu.
func (e *Engine) nextTable(like *memtable.Table) {
	e.table, e.nextLook = memtable.New(like, int(e.cfg.BufferSize)), 0
	e.Source.Push(e.table)
	e.publish(e.table, 0) // so that watchers let go of the old one
	e.Source.Skipped.Store(0)
}
