package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/clock"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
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
			defer l.syncing.Wait() // also if sorted panics
			err := l.run(ctx, sorted)
			l.syncing.Wait()
			e.Source.Clock.Reach(clock.Times{Latest: l.latest})
			if err == nil {
				err = ed.Settle()
			}
			return errors.Join(err, l.syncErr)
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

// With no stored keys among them, sorted records need no gathering, and a step this
// small stays in the processor's cache.
const loadStep = 4 << 20

// loader feeds an editor step by step, while the disk takes what is written.
type loader struct {
	editor    *edit.Editor
	deadline  func() int64 // or nil
	latest    int64        // of the deadlines
	copy      *loadCopy
	limit     int
	buf       []byte
	count     int
	userBytes int64
	written   int64
	items     []page.Record

	inline  bool
	syncing sync.WaitGroup
	busy    atomic.Bool
	syncErr error // the syncing goroutine's own while busy
}

func (l *loader) run(ctx context.Context, sorted iter.Seq2[[]byte, []byte]) error {
	var prev []byte
	n := 0
	for key, value := range sorted {
		if err := CheckSize(key, value); err != nil {
			return fmt.Errorf("load key %+.64q: %w", key, err)
		}
		if n > 0 && bytes.Compare(prev, key) >= 0 {
			return fmt.Errorf("load: key %+.256q is not above the key before it, %+.256q", key, prev)
		}
		if n++; ctx.Err() != nil {
			return ctx.Err()
		}
		prev = append(prev[:0], key...)
		start, deadline := len(l.buf), int64(0)
		if l.deadline != nil {
			deadline = l.deadline()
		}
		l.buf, l.latest = record.AppendPut(l.buf, key, value, deadline), max(l.latest, deadline)
		l.copy.add(key, l.buf[start:])
		l.count, l.userBytes = l.count+1, l.userBytes+int64(len(key)+len(value))
		if len(l.buf) >= l.limit || l.count >= maxPartRecords {
			if err := l.flush(ctx); err != nil {
				return err
			}
		}
	}
	return l.flush(ctx)
}

func (l *loader) flush(ctx context.Context) error {
	if err := ctx.Err(); err != nil || l.count == 0 {
		return err
	}
	l.items = l.items[:0]
	for rest := l.buf; len(rest) > 0; {
		r := record.First(rest)
		l.items, rest = append(l.items, value.FromCommit(r, float32(len(rest)))), rest[len(r):]
	}
	l.editor.Advance(uint64(len(l.buf)), l.userBytes)
	l.written += int64(len(l.buf))
	l.buf, l.count, l.userBytes = l.buf[:0], 0, 0
	if err := l.editor.Apply(edit.Writes{Items: l.items}); err != nil {
		return err
	}
	if !l.inline && !l.busy.Load() && l.syncErr == nil && l.written >= loadStep {
		presync := l.editor.Presync()
		l.busy.Store(true)
		l.syncing.Go(func() {
			l.syncErr = presync()
			l.busy.Store(false)
		})
	}
	return nil
}
