package engine

import (
	"errors"

	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/view"
)

// Health says whether a store takes writes.
type Health string

// The states of a store.
const (
	Healthy    Health = "healthy"
	Recovering Health = "recovering"
	Failed     Health = "failed"
)

// refusal is why a store is not Healthy, and the error of its writes.
type refusal struct {
	health Health
	cause  error
}

func (r *refusal) Unwrap() error { return r.cause }

func (r *refusal) Error() string {
	switch {
	case r.health == Failed:
		return "store accepts no more writes until it is reopened: " + r.cause.Error()
	case failure.NoSpace(r.cause):
		return "store accepts only deletes until the disk has room: " + r.cause.Error()
	}
	return "store accepts only deletes until a failure passes: " + r.cause.Error()
}

// fail stops writes and background work because of err, unless that is nil: for good, or
// until resume succeeds. It returns the failure that stands.
func (e *Engine) fail(err error) error {
	if err == nil || errors.As(err, new(*refusal)) {
		return err
	}
	r := &refusal{Failed, err}
	if failure.Passing(err) {
		r.health = Recovering
	}
	for {
		old := e.refusal.Load()
		if old != nil && old.health == Failed {
			return old
		} else if !e.refusal.CompareAndSwap(old, r) {
			continue
		}
		if old == nil {
			e.failures.Add(1)
		}
		if r.health == Failed {
			e.cfg.Logger.Error("write failed", "health", Failed, "error", err)
		} else if old == nil {
			e.cfg.Logger.Warn("write failed, and the store will try again", "health", Recovering, "error", err)
		}
		return r
	}
}

func (e *Engine) failure() error {
	if r := e.refusal.Load(); r != nil {
		return r
	}
	return nil
}

func (e *Engine) health() Health {
	if r := e.refusal.Load(); r != nil {
		return r.health
	}
	return Healthy
}

// usable returns why the store will never take a write, if it will not.
func (e *Engine) usable() error {
	switch {
	case e.Source.Closed():
		return view.ErrClosed
	case e.cfg.ReadOnly:
		return ErrReadOnly
	case e.health() == Failed:
		return e.failure()
	}
	return nil
}

// writable returns why the store takes no put now, if it does not.
func (e *Engine) writable() error {
	if err := e.usable(); err != nil {
		return err
	}
	return e.failure()
}
