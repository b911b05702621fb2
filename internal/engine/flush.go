package engine

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

const (
	// The commit log grows to at most about this many write buffers. That bounds
	// recovery, and a longer log lets each page gather more between two syncs.
	logBuffers = 8
	// A checkpoint syncs every array. So with a small buffer, the log of a large store may be this share of
	// that, up to a limit, and as far as the cache could lend the memory to replay it.
	logShare, maxLongLog = 32, 64 << 20
	// A table is not sealed for its garbage while it has less than this.
	minGarbage = 1 << 20
	// lookEvery is how many bytes of writes pass between looks at that garbage.
	lookEvery = 64 << 10
)

// A table with one huge commit is flushed in parts of this many records or bytes.
const maxPartRecords, maxPartBytes = 1 << 20, 128 << 20

// touchAhead is how many records a flush waits for at a time.
const touchAhead = 64

// makeRoom seals the table if a batch would overfill it, or if much of the store's
// space or of its readers' time would come back. The caller holds writeMu.
func (e *Engine) makeRoom(batch int) error {
	e.pace(batch)
	size := e.table.Size()
	full := size > 0 && size+int64(batch) > e.cfg.BufferSize || e.flushesLag()
	if !full && size < e.nextLook {
		return nil
	}
	e.nextLook = size + min(lookEvery, size/8)
	_, arrays := e.Source.Current()
	live := arrays.Totals.Live
	enough := max(minGarbage, (live+size)/4)
	wasteful := e.garbage(arrays, enough) > enough
	if !full && !wasteful && !e.slowsReaders() {
		return nil
	}
	limit := min(max(logBuffers*e.cfg.BufferSize, min(live/logShare, e.cfg.CacheSize/4, maxLongLog)), live/2)
	mayWait := max(limit, live/4) // of space that only a checkpoint frees
	if s := e.table.Stats(); s.Expiring > 0 {
		limit, mayWait = min(limit, live/8), live/16
	} else if s.Deletes+s.Ranges > 0 {
		limit, mayWait = min(limit, live/4), live/4
	}
	if e.cfg.Knobs.CommitLogBytes > 0 {
		limit, mayWait = e.cfg.Knobs.CommitLogBytes, max(e.cfg.Knobs.CommitLogBytes, live/4)
	}
	_, waiting := e.store.Garbage(e.checkpointedGen())
	due := e.log.Size() >= limit || waiting > mayWait
	_, err := e.seal(wasteful || due && (full || e.log.Size() > minGarbage), e.table)
	return err
}

// checkpointedGen returns the Gen of the last set that was sent to a checkpoint.
func (e *Engine) checkpointedGen() uint64 {
	select {
	case <-e.lastCheckpoint.flushed:
		return e.lastCheckpoint.gen
	default:
		return math.MaxUint64
	}
}

// slowsReaders reports whether iterators have spent more on stepping over the
// table's tombstones than a flush would cost.
func (e *Engine) slowsReaders() bool {
	const flushCost, recordCost = 1 << 14, 16 // in steps
	s := e.table.Stats()
	return s.Deletes+s.Expiring > 0 && e.Source.Skipped.Load() > flushCost+recordCost*s.Entries
}

// edit changes the arrays and installs the result. The caller holds editMu.
func (e *Engine) edit(flushed bool, change func(*edit.Editor) error) error {
	start := time.Now()
	_, old := e.Source.Current()
	set, err := e.prepare(change)
	if err != nil {
		return err
	}
	e.Source.Install(set, flushed)
	was, now, what := old.Counters, set.Counters, "rebuilt arrays"
	if flushed {
		what = "flushed"
	}
	e.cfg.Logger.Debug(what, "took", time.Since(start), "arrays", len(set.Arrays),
		"placed_bytes", now.PlacedBytes-was.PlacedBytes,
		"moves", now.Moves-was.Moves, "moved_bytes", now.MovedBytes-was.MovedBytes,
		"epochs", now.Epochs-was.Epochs, "rebuilt_bytes", now.RebuiltBytes-was.RebuiltBytes)
	return nil
}

// prepare returns the set that change makes of the current one. If change fails or
// panics, nothing has changed. The caller holds editMu.
func (e *Engine) prepare(change func(*edit.Editor) error) (set *array.Set, err error) {
	_, old := e.Source.Current()
	ed := e.store.Edit(old, e.Source.Clock.Now())
	defer func() {
		if set != nil {
			return
		}
		err = errors.Join(err, ed.Abort()) // the next Open removes a file that is left behind
	}()
	if err := change(ed); err != nil {
		return nil, err
	}
	set, moves := ed.Commit()
	e.moves = append(e.moves, moves...)
	return set, nil
}

// editAround is edit, for a change that can be made again. Damage that stands in its way is set aside.
func (e *Engine) editAround(flushed bool, change func(*edit.Editor) error) error {
	for {
		err := e.edit(flushed, change)
		if !errors.Is(err, format.ErrCorrupt) {
			return err
		}
		if err := e.quarantine(err); err != nil {
			return err
		}
	}
}

// quarantine sets aside the damaged pages of the array that cause names. The caller holds editMu.
func (e *Engine) quarantine(cause error) error {
	err := e.edit(false, func(ed *edit.Editor) error { return ed.Quarantine(cause) })
	if err == nil {
		e.edited.Store(true)
		e.cfg.Logger.Error("damaged pages were set aside, and their keys give ErrCorrupt until they are deleted", "error", cause)
	}
	return err
}

// flushJob puts j's table in the arrays. The caller holds editMu.
func (e *Engine) flushJob(j *job) error {
	if j.table != nil {
		more := !j.settle && 2*j.table.Size() >= e.cfg.BufferSize
		if err := e.editAround(true, func(ed *edit.Editor) error { return flushTable(ed, j.table, more) }); err != nil {
			return err
		}
	}
	if _, arrays := e.Source.Current(); !j.settle || !e.store.Unsettled(arrays) {
		return nil
	}
	err := e.editAround(false, (*edit.Editor).Settle)
	if failure.NoSpace(err) { // it costs only speed, and there may be room enough for writes
		e.cfg.Logger.Warn("could not empty the inboxes or store the indexes", "error", err)
		return nil
	}
	return err
}

func flushTable(ed *edit.Editor, t *memtable.Table, more bool) error {
	if t.Visible() == 0 { // recovery found only readings of the clock
		return nil
	} else if err := applyTable(ed, t, more); err != nil {
		return err
	}
	return ed.Tidy()
}

// applyTable is flushTable without the rebuilds that can wait.
func applyTable(ed *edit.Editor, t *memtable.Table, more bool) error {
	_, userBytes := t.Written()
	ed.Advance(uint64(t.Visible()), userBytes)
	l := t.Flatten(t.Visible())
	w := edit.Writes{Deleted: l.Deleted, Items: make([]page.Record, 0, min(l.Len(), maxPartRecords)), More: more}
	for i := 0; i < l.Len() || w.Deleted != nil; w.Deleted, w.Items = nil, w.Items[:0] {
		for bytes := 0; i < l.Len() && bytes < maxPartBytes && len(w.Items) < maxPartRecords; i++ {
			if i%touchAhead == 0 {
				l.Touch(i, touchAhead)
			}
			r := l.Record(i)
			w.Items, bytes = append(w.Items, value.FromCommit(r, float32(l.Age(i)))), bytes+len(r)
		}
		if err := ed.Apply(w); err != nil {
			return fmt.Errorf("flush: %w", err)
		}
	}
	return nil
}
