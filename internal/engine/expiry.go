package engine

import (
	"github.com/lladb/db/internal/clock"
	"github.com/lladb/db/internal/record"
)

// What has expired stays so across a restart, because the clock's last reading is recorded:
// in each checkpoint, and in the commit log ahead of any commit that follows the reading.
// So no recovered commit can rest on an expiry that recovery takes back.

// logClock adds the clock's last reading to the commit log, if the log lacks it. The
// caller holds writeMu.
func (e *Engine) logClock(willSync bool) error {
	now := e.Source.Clock.Times().Now
	if now <= e.loggedNow.Load() {
		return nil
	}
	if _, err := e.log.Append(record.AppendClock(nil, now), willSync); err != nil {
		return e.fail(err)
	}
	e.loggedNow.Store(now)
	return nil
}

// saveClock records a reading that no commit has followed.
func (e *Engine) saveClock() {
	if e.Source.Clock.Times().Now <= e.loggedNow.Load() || !e.writeMu.TryLock() {
		return
	}
	err := e.failure()
	if err == nil {
		err = e.logClock(!e.cfg.NoSync)
	}
	t := e.applied()
	if e.writeMu.Unlock(); err == nil {
		_ = e.commit(t) // the next write reports it
	}
}

// startClock makes the clock go on from a checkpoint, and from the tables that follow it.
func (e *Engine) startClock(checkpoint clock.Times) {
	c := &e.Source.Clock
	c.Wall = e.cfg.Knobs.Clock
	c.Reach(checkpoint)
	tables, _ := e.Source.Current()
	for _, t := range tables {
		c.Reach(t.Times())
	}
	e.loggedNow.Store(c.Times().Now)
}

// Put adds a put to the transaction. A deadline of 0 is none.
func (tx *Tx) Put(key, value []byte, deadline int64) error {
	if err := tx.Batch.Put(key, value, deadline); err != nil || deadline == 0 {
		return err
	}
	// If the clock stood at the last deadline, it must go on for this one. All the others
	// are due already, so nothing that the transaction has read changes.
	c := &tx.engine.Source.Clock
	stood := tx.view.Now >= c.Times().Latest
	if c.Reach(clock.Times{Latest: deadline}); stood {
		tx.view.Now = c.Now()
	}
	return nil
}
