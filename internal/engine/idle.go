package engine

import (
	"context"
	"time"

	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/record"
)

const (
	idleTick = 250 * time.Millisecond
	// A store that is never idle is still looked at after this many ticks, if it has
	// deleted a range: that one small write may stand for most of its space.
	busyTicks = 40
	// An idle store is not checkpointed for fewer bytes than this.
	minIdleGain = 32 << 10
	// A rebuild that keeps failing is tried this rarely in the end.
	maxReclaimBackoff = 5 * time.Minute
)

// idleLoop gives space back when writes pause.
func (e *Engine) idleLoop() {
	ticker := time.NewTicker(idleTick)
	defer ticker.Stop()
	var last uint64
	var resuming, reclaiming backoff
	for tick := 1; ; tick++ {
		select {
		case <-e.closing.Done():
			return
		case <-ticker.C:
		}
		e.resumeUnasked(&resuming)
		e.saveClock()
		seq := e.log.Last()
		tables, arrays := e.Source.Current()
		idle := seq == last && len(tables) == 1 // a writer that waits for a flush is no pause
		slowed := arrays.Totals.Queued > 0 && e.store.Scanned(arrays)
		if last = seq; e.failure() != nil || !idle && !slowed && tick%busyTicks != 0 {
			continue
		}
		if e.flushIfWorthwhile(idle); idle {
			e.store.Lend(0)
		}
		for reclaiming.due() && idle && e.closing.Err() == nil && e.log.Last() == seq {
			if !e.wasteful() {
				break
			}
			if err := e.rebuild(e.closing, e.editAround, (*edit.Editor).Reclaim); err == nil {
				reclaiming = backoff{}
			} else if e.closing.Err() == nil {
				e.cfg.Logger.Warn("could not give space back", "error", err)
				reclaiming.failed(maxReclaimBackoff)
			}
			e.flushIfWorthwhile(idle)
		}
	}
}

// wasteful reports whether some array has much space to give back.
func (e *Engine) wasteful() bool {
	if !e.editMu.TryLock() { // which holds the arrays
		return false
	}
	defer e.editMu.Unlock()
	_, arrays := e.Source.Current()
	return e.store.Wasteful(arrays, e.Source.Clock.Peek())
}

func (e *Engine) flushIfWorthwhile(idle bool) {
	if !e.writeMu.TryLock() {
		return
	}
	_, arrays := e.Source.Current()
	worth := e.table.Stats().Ranges > 0 || arrays.Totals.Queued > 0 && (idle || e.store.Scanned(arrays))
	if idle {
		enough := max(minIdleGain, arrays.Totals.Live/16)
		gain := e.garbage(arrays, enough)
		if e.log.Last() != e.lastCheckpoint.seq {
			_, waiting := e.store.Garbage(e.checkpointedGen())
			gain += e.log.Size() + waiting
		}
		worth = worth || e.edited.Load() || e.slowsReaders() || gain > enough
	}
	if !worth {
		e.writeMu.Unlock()
		return
	}
	j, err := e.sealAll()
	e.writeMu.Unlock()
	_ = e.wait(j, err) // the next write reports it
}

// rebuild makes an edit that changes no record, by edit or editAround. Its failure leaves the store as it was.
func (e *Engine) rebuild(ctx context.Context, how func(bool, func(*edit.Editor) error) error, change func(*edit.Editor) error) error {
	if err := e.editMu.lock(ctx); err != nil {
		return err
	}
	defer e.editMu.Unlock()
	if e.health() == Failed || e.unfinished != nil {
		return e.failure()
	}
	err := how(false, change)
	if err == nil {
		e.edited.Store(true)
	}
	return err
}

// Compact rebuilds the arrays that span reaches, one at a time so that flushes go on.
func (e *Engine) Compact(ctx context.Context, span record.Span) error {
	return e.task(ctx, func(ctx context.Context) error {
		if err := e.Flush(ctx); err != nil {
			return err
		}
		for !span.Empty() {
			if err := ctx.Err(); err != nil {
				return err
			}
			err := e.rebuild(ctx, e.edit, func(ed *edit.Editor) (err error) {
				span, err = ed.Compact(span)
				return err
			})
			if err == nil {
				err = e.Flush(ctx) // frees the old file before the next is copied
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
