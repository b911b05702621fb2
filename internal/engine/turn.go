package engine

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lladb/db/internal/view"
)

// turn is the right to write, for those who keep it while the caller's code runs:
// transactions and Load. It is no lock on any data, so Flush, Check and Close do
// without it. A single commit only looks that nobody has it.
type turn struct {
	token    chan struct{} // full while the turn is taken; a channel serves waiters in order
	held     atomic.Bool
	patience time.Duration // how long a writer waits before the logger is told

	mu     sync.Mutex
	holder holder // guarded by mu
}

// holder describes who has the turn, for the logger.
type holder struct {
	what     string
	callers  [5]uintptr
	number   uint64 // counts the turns taken
	reported bool
}

func newTurn() turn { return turn{token: make(chan struct{}, 1), patience: 3 * time.Second} }

// takeTurn keeps other writers out until endTurn, which any goroutine may call. It
// gives up when ctx ends or the store closes. The holder still locks writeMu to use
// what that guards, and a commit that has locked it already comes first.
func (e *Engine) takeTurn(ctx context.Context, what string) error {
	if err := e.awaitToken(ctx); err != nil {
		return err
	}
	t := &e.turn
	t.held.Store(true)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.holder = holder{what: what, number: t.holder.number + 1}
	runtime.Callers(3, t.holder.callers[:])
	return nil
}

func (e *Engine) endTurn() {
	e.turn.held.Store(false)
	<-e.turn.token
}

// lockWriter locks writeMu for one commit, at a moment when nobody has the turn.
func (e *Engine) lockWriter() error {
	if !e.turn.held.Load() {
		if e.writeMu.Lock(); !e.turn.held.Load() {
			return nil
		}
		e.writeMu.Unlock()
	}
	if err := e.awaitToken(e.closing); err != nil {
		return err
	}
	e.writeMu.Lock()
	<-e.turn.token
	return nil
}

func (e *Engine) awaitToken(ctx context.Context) error {
	select {
	case e.turn.token <- struct{}{}:
		return nil
	default:
	}
	ticker := time.NewTicker(e.turn.patience)
	defer ticker.Stop()
	for seen := e.turn.number(); ; {
		select {
		case e.turn.token <- struct{}{}:
			return nil
		case <-e.closing.Done():
			return view.ErrClosed
		case <-ctx.Done():
			if e.closing.Err() != nil {
				return view.ErrClosed
			}
			return ctx.Err()
		case <-ticker.C:
			seen = e.reportHolder(seen)
		}
	}
}

func (t *turn) number() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.holder.number
}

// reportHolder tells the logger, once, if the turn numbered seen has not ended. It
// returns the number of the latest turn.
func (e *Engine) reportHolder(seen uint64) uint64 {
	t := &e.turn
	t.mu.Lock()
	h := t.holder
	stuck := t.held.Load() && h.number == seen && !h.reported
	t.holder.reported = h.reported || stuck
	t.mu.Unlock()
	if stuck {
		var waiter [12]uintptr
		runtime.Callers(2, waiter[:])
		e.cfg.Logger.Warn("a write is waiting for the writers' turn, and will wait for ever if its holder made it",
			"holder", h.what, "holder_at", outsideCaller(h.callers[:]), "waiter_at", outsideCaller(waiter[:]), "waited", t.patience)
	}
	return h.number
}

// outsideCaller names the innermost of some calls that the store's user made.
func outsideCaller(pcs []uintptr) string {
	const module = "github.com/lladb/db"
	for frames := runtime.CallersFrames(pcs); ; {
		f, more := frames.Next()
		ours := strings.HasPrefix(f.Function, module+".") || strings.HasPrefix(f.Function, module+"/internal/")
		if !more || !ours || strings.HasSuffix(f.File, "_test.go") {
			return fmt.Sprintf("%s (%s:%d)", f.Function, f.File, f.Line)
		}
	}
}

// mutex is a sync.Mutex that can also be waited for with a context.
type mutex struct{ sync.Mutex }

// lock locks m, unless ctx ends first.
func (m *mutex) lock(ctx context.Context) error {
	if m.TryLock() {
		return nil
	}
	locked := make(chan struct{})
	go func() {
		m.Lock()
		select {
		case locked <- struct{}{}:
		case <-ctx.Done():
			m.Unlock()
		}
	}()
	select {
	case <-locked:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
