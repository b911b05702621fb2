package engine

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"github.com/lladb/db/internal/clock"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/format"
)

// Load puts sorted records straight into the arrays, and checkpoints them before
// anyone can see them. Writers wait meanwhile. Unless deadline is nil, it gives that of
// the record last yielded, or 0.
func (e *Engine) Load(ctx context.Context, sorted iter.Seq2[[]byte, []byte], deadline func() int64) error {
	return e.task(ctx, func(ctx context.Context) error {
		if err := e.takeTurn(ctx, "Load"); err != nil {
			return err
		}
		defer e.endTurn()
		if err := e.writeMu.lock(ctx); err != nil {
			return err
		}
		defer e.writeMu.Unlock()
		j, err := e.startFlush(ctx)
		if err == nil {
			err = await(ctx, j.done)
		}
		if err := cmp.Or(e.wait(j, err), e.failure()); err != nil {
			return err
		}
		if err := e.editMu.lock(ctx); err != nil {
			return err
		}
		defer e.editMu.Unlock()
		loaded := e.newLoadCopy()
		set, err := e.prepare(func(ed *edit.Editor) error {
			// While the caller's code runs, calls that need not wait for it can have writeMu.
			// None of them asks for editMu while loading is set.
			e.loading = true
			e.writeMu.Unlock()
			defer func() { e.writeMu.Lock(); e.loading = false }()
			l := loader{editor: ed, limit: int(e.cfg.BufferSize), inline: e.cfg.Knobs.Inline, deadline: deadline, copy: loaded}
			if _, arrays := e.Source.Current(); len(arrays.Arrays) == 0 {
				l.limit = min(l.limit, loadStep)
			}
			err := l.load(ctx, sorted)
			e.Source.Clock.Reach(clock.Times{Latest: l.latest})
			if err == nil {
				err = ed.Settle()
			}
			return err
		})
		if errors.Is(err, format.ErrCorrupt) {
			_ = e.quarantine(err) // the records cannot be read again, but the next Load will pass
		}
		if err != nil {
			return err
		}
		install := func() { e.publishLoad(loaded, func() { e.Source.Install(set, false) }) }
		e.edited.Store(true)
		j = newJob(nil, e.log.Last())
		if err = e.rotate(j, afterGap); err == nil {
			e.reserve(j, set)
			close(j.flushed)
			e.submitCheckpoint(j)
		}
		if err := e.wait(j, err); err != nil {
			e.unfinished = &unfinishedLoad{set, install}
			return err
		}
		install()
		return nil
	})
}
