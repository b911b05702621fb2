package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/format"
)

// start starts the background work, with the tables that recovery has filled.
func (e *Engine) start(recovered []*job) {
	e.flushes, e.checkpoints = make(chan *job, len(recovered)+1), make(chan *job, 1)
	if !e.cfg.Knobs.Inline {
		e.workers.Go(e.flushLoop)
		e.workers.Go(e.checkpointLoop)
	}
	for _, j := range recovered {
		e.lastSealed = j
		e.submit(j)
	}
	if !e.cfg.Knobs.Inline {
		e.tasks.Go(e.idleLoop)
	}
	e.tasks.Go(e.surroundingsLoop)
}

func (e *Engine) submit(j *job) {
	if e.cfg.Knobs.Inline {
		e.flush(j)
		e.collect()
	} else {
		e.flushes <- j
	}
}

func (e *Engine) submitCheckpoint(j *job) {
	if e.cfg.Knobs.Inline {
		e.checkpoint(j)
	} else {
		e.checkpoints <- j
	}
}

func (e *Engine) flushLoop() {
	defer close(e.checkpoints)
	for j := range e.flushes {
		e.flush(j)
	}
}

func (e *Engine) checkpointLoop() {
	for {
		select {
		case j, ok := <-e.checkpoints:
			if !ok {
				return
			}
			e.checkpoint(j)
		case <-e.Source.Released:
			e.collect()
		}
	}
}

// flush puts a job's table in the arrays, and passes the job on if it is a checkpoint.
func (e *Engine) flush(j *job) {
	defer close(j.flushed)
	defer func() { j.took = time.Since(j.sealed) }()
	e.editMu.Lock()
	if j.err = e.failure(); j.err == nil {
		j.err = e.fail(e.flushJob(j))
	}
	j.table = nil
	_, arrays := e.Source.Current()
	if j.err == nil {
		e.fitReserve(arrays) // checkpoints can lag, and it is these arrays that a full disk must record
	}
	if j.err != nil || j.log == 0 {
		e.editMu.Unlock()
		close(j.done)
		return
	}
	e.reserve(j, arrays)
	e.editMu.Unlock()
	e.submitCheckpoint(j)
}

// reserve gives j its arrays and the moves so far, and keeps the arrays from being
// collected before its checkpoint. The caller holds editMu.
func (e *Engine) reserve(j *job, arrays *array.Set) {
	j.gen, j.arrays, j.moves, e.moves = arrays.Gen, arrays, e.moves, nil
	e.mu.Lock()
	defer e.mu.Unlock()
	if !slices.Contains(e.pending, j.gen) {
		e.pending = append(e.pending, j.gen)
	}
}

// checkpoint is makeDurable, as background work.
func (e *Engine) checkpoint(j *job) {
	defer close(j.done)
	if j.err = e.failure(); j.err == nil {
		j.err = e.fail(e.makeDurable(j))
	}
}

// makeDurable makes a job's arrays the ones that a crash comes back to.
func (e *Engine) makeDurable(j *job) error {
	e.durableMu.Lock()
	defer e.durableMu.Unlock()
	start := time.Now()
	if err := e.persist(j); err != nil {
		return err
	}
	e.settle(j, j.log)
	e.cfg.Logger.Debug("checkpointed", "took", time.Since(start), "commit", j.seq)
	return nil
}

// atOnce returns how many files to sync or remove at once.
func (e *Engine) atOnce() int {
	if e.cfg.Knobs.Inline {
		return 1
	}
	return 8
}

// persist may be called again after a passing failure. The caller holds durableMu.
func (e *Engine) persist(j *job) error {
	created, err := j.arrays.Sync(e.durable, e.atOnce())
	if err = failure.Final(err); err == nil && created {
		err = e.syncFolder()
	} else if err == nil {
		err = e.nameLog()
	}
	if err == nil {
		e.moveLog.SetTimes(e.Source.Clock.Times())
		err = e.writeCheckpoint(j.arrays, j.moves, j.seq, j.log)
	}
	if err == nil {
		err = e.removeLogs(j.log)
	}
	if err == nil {
		// The old log may lack loaded or unsynced records. Its absence is what tells a
		// move log that has lost this checkpoint, so it must not come back.
		err = e.syncFolder()
	}
	if err != nil {
		return fmt.Errorf("checkpoint: %w", err)
	}
	return nil
}

func (e *Engine) writeCheckpoint(set *array.Set, moves []array.Move, seq, log uint64) error {
	if err := e.moveLog.Checkpoint(set, moves, seq, log); err != nil {
		_ = e.moveLog.Close() // so that the next starts a new move log
		return err
	}
	e.recorded.seq, e.recorded.log = seq, log
	return nil
}

// removeLogs removes the commit logs below a number, oldest first.
func (e *Engine) removeLogs(end uint64) error {
	for {
		e.mu.Lock()
		logs := e.gauges.oldLogs
		if len(logs) == 0 || logs[0].number >= end {
			e.mu.Unlock()
			return nil
		}
		old := logs[0]
		logs[0].open = false
		e.mu.Unlock()
		if old.open {
			if err := e.log.Release(); err != nil {
				return err
			}
		}
		if err := e.cfg.FS.Remove(e.path(format.Name(format.CommitLog, old.number))); err != nil {
			return err
		}
		e.mu.Lock()
		e.gauges.oldLogs = e.gauges.oldLogs[1:]
		e.mu.Unlock()
	}
}

// settle lets go of the sets before that of a durable checkpoint. Followers know them by
// numbers below end. The caller holds durableMu.
func (e *Engine) settle(j *job, end uint64) {
	e.followers.supersede(e.durable.Gen, end)
	e.mu.Lock()
	for len(e.pending) > 0 && e.pending[0] <= j.gen {
		if e.pending[0] < j.gen { // its checkpoint failed, but perhaps not before it could be read
			e.followers.supersede(e.pending[0], end)
		}
		e.pending = e.pending[1:]
	}
	e.gauges.checkpoints, e.gauges.rewrites = e.moveLog.Counts()
	e.mu.Unlock()
	e.durable, e.followers.since = j.arrays, j.log
	e.collectLocked()
	if _, current := e.Source.Current(); current.Gen > j.gen {
		e.fitReserve(current)
	} else { // a Load's arrays are durable before they are current
		e.fitReserve(j.arrays)
	}
}

// collect frees the space that no reader and no recovery can need. A failure costs
// only that space.
func (e *Engine) collect() {
	e.durableMu.Lock()
	defer e.durableMu.Unlock()
	e.collectLocked()
}

func (e *Engine) collectLocked() {
	if e.health() == Failed {
		return
	}
	current, held := e.Source.Held()
	held = append(held, e.followed()...)
	e.mu.Lock()
	held = slices.Concat(held, e.pending, []uint64{e.durable.Gen})
	e.mu.Unlock()
	if err := e.store.Collect(held, current, e.atOnce()); err != nil {
		e.cfg.Logger.Warn("could not give space back", "error", err)
	}
}
