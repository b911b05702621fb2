package engine

import (
	"bytes"
	"errors"
	"slices"

	"github.com/lladb/db/internal/clock"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/view"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

// On a full disk, deletes must give space back although the puts before them cannot be
// flushed. So they are logged out of the reserve, and then overtake those puts.

func onlyDeletes(batch []byte) bool {
	for r := range record.All(batch) {
		if r.Kind() != record.Delete && !r.Kind().Ranged() {
			return false
		}
	}
	return true
}

// logDeletes is logBatch for a Recovering store. The caller holds writeMu.
func (e *Engine) logDeletes(batch []byte) (seq uint64, err error) {
	try := func() error {
		if e.health() == Failed || e.unfinished != nil {
			return e.failure()
		} else if err := e.log.Resume(); err != nil {
			return err
		} else if err := e.logClock(false); err != nil {
			return err
		}
		if size := e.table.Size(); size > 0 && size+int64(len(batch)) > waitingBuffers*e.cfg.BufferSize {
			if err := e.syncLog(); err != nil {
				return err
			}
			e.nextTable(nil)
		}
		seq, err = e.log.Append(batch, false)
		return err
	}
	if err = e.withReserve(forDeletes, try); err != nil && e.retries.shedAt != e.log.Last() {
		_ = e.fail(err)            // it may be final
		e.resume()                 // the deletes so far may make room
		if e.health() == Healthy { // then no table may be pushed without a job to flush it
			return e.logBatch(batch)
		}
		err = e.withReserve(forDeletes, try)
	}
	return seq, e.fail(err)
}

// A table of deletes grows to this many write buffers. Nothing flushes it yet, and few large
// ones serve reads better than many.
const waitingBuffers = 2

// drainTightly is drain after that found no room. It carries deletes out first, and collects
// the garbage of each table that it flushes. The caller holds writeMu and editMu.
func (e *Engine) drainTightly(noRoom error) error {
	dead, err := e.shed()
	if err != nil && !failure.NoSpace(err) {
		return err
	}
	for tried := len(dead) == 0; failure.NoSpace(noRoom); tried = true {
		if _, arrays := e.Source.Current(); arrays.Gen != e.durable.Gen { // no checkpoint runs beside this
			if err := e.withReserve(forCheckpoint, e.checkpointAhead); err != nil {
				return err
			}
		} else if tried {
			break
		}
		noRoom = e.drain(dead)
	}
	return noRoom
}

// shed takes out of the arrays the keys that the tables have deleted. It returns range
// deletes that cover them.
func (e *Engine) shed() (dead []byte, err error) {
	dead = e.deadRanges()
	if len(dead) == 0 || e.retries.shedAt == e.log.Last() {
		e.retries.shedAt = e.log.Last()
		return dead, nil
	}
	t := memtable.New(nil, len(dead))
	t.Publish(t.Apply(dead))
	err = e.withReserve(forCheckpoint, func() error { // an expiry that the ranges rest on must last
		if err := errors.Join(e.log.Resume(), e.logClock(true)); err != nil {
			return err
		}
		return e.syncLog()
	})
	if err != nil {
		return nil, err
	}
	err = e.withReserve(forCheckpoint, func() error {
		return e.editAround(false, func(ed *edit.Editor) error {
			ed.Overtake()
			return applyTable(ed, t, false)
		})
	})
	if err == nil {
		e.edited.Store(true)
		e.retries.shedAt = e.log.Last()
	}
	return dead, err
}

// checkpointAhead makes the arrays durable, and names the same commit logs as the last
// checkpoint. Those are durable, and replaying a write over arrays that have it changes nothing.
func (e *Engine) checkpointAhead() error {
	defer e.edited.Store(true)
	e.durableMu.Lock()
	defer e.durableMu.Unlock()
	j := &job{seq: e.recorded.seq, log: e.recorded.log}
	_, set := e.Source.Current()
	e.reserve(j, set)
	// No log's absence will vouch for this checkpoint, so it starts a new move log.
	if err := e.moveLog.Close(); err != nil {
		return err
	} else if err := e.persist(j); err != nil {
		return err
	} else if err := e.nextLog(afterGap); err != nil {
		return err
	}
	e.settle(j, e.logNumber)
	return nil
}

// minRun is how many deleted keys in a row are worth a range.
const minRun = 16

// deadRanges returns range deletes, each from a key that a table deletes to the next live one.
func (e *Engine) deadRanges() (batch []byte) {
	type start struct {
		key    []byte
		weight int
	}
	var starts []start
	tables, arrays := e.Source.Current()
	for _, t := range tables {
		for r := range t.Records(t.Visible()) {
			if r.Kind().Ranged() {
				starts = append(starts, start{r.Key(), minRun})
			} else if r.Kind() == record.Delete {
				starts = append(starts, start{r.Key(), 1})
			}
		}
	}
	slices.SortFunc(starts, func(a, b start) int { return bytes.Compare(a.key, b.key) })
	// The store's own source may have closed. This one's clock stands, so that it expires nothing anew.
	source := view.NewSource(tables, arrays)
	source.Clock.Reach(clock.Times{Now: e.Source.Clock.Times().Now})
	it := source.Iterate(record.Span{})
	defer func() { _ = it.Close() }() // the loop has seen its error
	for len(starts) > 0 {
		span, weight := record.Span{Start: starts[0].key}, 0
		if it.SeekGE(span.Start) {
			span.End = append([]byte{}, it.Key()...)
		} else if it.Err() != nil {
			break // a damaged page may have live keys
		}
		for first := true; len(starts) > 0 && (first || record.Below(starts[0].key, span.End)); first = false {
			weight, starts = weight+starts[0].weight, starts[1:]
		}
		if weight >= minRun && !span.Empty() {
			batch = record.Append(batch, rangeKind(span), span.Start, span.End)
		}
	}
	return batch
}

// keepLogs is for a disk with no room to copy the commits from after first up to seq. It
// leaves their logs to the next checkpoint, and copies only those that no frame calls durable.
func (e *Engine) keepLogs(logs []uint64, first, seq uint64) error {
	durable := first
	for _, number := range logs {
		f, err := e.cfg.FS.Open(e.path(format.Name(format.CommitLog, number)), true)
		if err != nil {
			return err
		}
		size, vouched, err := syncOldLog(f)
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
		durable, e.gauges.oldLogs = max(durable, vouched), append(e.gauges.oldLogs, oldLog{number: number, size: size})
	}
	err := e.copyCommits(logs, e.logNumber, min(durable, seq), seq)
	if failure.NoSpace(err) { // the syncs above will do, unless an earlier one has failed
		err = e.copyCommits(logs, e.logNumber, seq, seq)
	}
	return err
}

// syncOldLog returns a log's length, and the last commit that it called durable before this sync.
func syncOldLog(f vfs.File) (size int64, vouched uint64, err error) {
	if size, err = f.Size(); err != nil {
		return 0, 0, err
	}
	for fr, err := range wal.Frames(f, 0, size) {
		if vouched = max(vouched, fr.Durable); err != nil {
			return 0, 0, err
		}
	}
	return size, vouched, failure.Final(f.Sync())
}
