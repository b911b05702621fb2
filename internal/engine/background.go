package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/lladb/db/internal/array"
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
	e.editMu.Lock()
	if j.err = e.failure(); j.err == nil {
		j.err = e.fail(e.flushJob(j))
	}
	j.table = nil
	if j.err != nil || j.log == 0 {
		e.editMu.Unlock()
		close(j.done)
		return
	}
	_, arrays := e.Source.Current()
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
	e.pending = append(e.pending, j.arrays.Gen)
}

// checkpoint makes a job's arrays the ones that a crash comes back to.
func (e *Engine) checkpoint(j *job) {
	defer close(j.done)
	if j.err = e.failure(); j.err != nil {
		return
	}
	start := time.Now()
	if j.err = e.fail(e.persist(j)); j.err != nil {
		return
	}
	e.followers.supersede(e.durable.Gen, j.log)
	e.durable, e.followers.since = j.arrays, j.log
	e.mu.Lock()
	e.pending, e.gauges.oldLogs = e.pending[1:], e.gauges.oldLogs[1:]
	e.gauges.checkpoints, e.gauges.rewrites = e.moveLog.Counts()
	e.mu.Unlock()
	e.collect()
	e.cfg.Logger.Debug("checkpointed", "took", time.Since(start), "commit", j.seq)
}

func (e *Engine) persist(j *job) error {
	created, err := j.arrays.Sync(e.durable)
	if err == nil && created {
		err = e.cfg.FS.SyncDir(e.cfg.Dir)
	}
	if err == nil {
		e.moveLog.SetTimes(e.Source.Clock.Times())
		err = e.moveLog.Checkpoint(j.arrays, j.moves, j.seq, j.log)
	}
	if err == nil {
		err = e.log.Release()
	}
	if err == nil {
		e.mu.Lock()
		oldest := e.gauges.oldLogs[0].number
		e.mu.Unlock()
		err = e.cfg.FS.Remove(e.path(format.Name(format.CommitLog, oldest)))
	}
	if err == nil {
		// The old log may lack loaded or unsynced records. Its absence is what tells a
		// move log that has lost this checkpoint, so it must not come back.
		err = e.cfg.FS.SyncDir(e.cfg.Dir)
	}
	if err != nil {
		return fmt.Errorf("checkpoint: %w", err)
	}
	return nil
}

// collect frees the space that no reader and no recovery can need. A failure costs
// only that space.
func (e *Engine) collect() {
	if e.failure() != nil {
		return
	}
	current, held := e.Source.Held()
	held = append(held, e.followed()...)
	e.mu.Lock()
	held = slices.Concat(held, e.pending, []uint64{e.durable.Gen})
	e.mu.Unlock()
	if err := e.store.Collect(held, current); err != nil {
		e.cfg.Logger.Warn("could not give space back", "error", err)
	}
}
