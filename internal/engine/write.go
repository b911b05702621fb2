package engine

import (
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
)

// A record longer than this is not worth keeping the scratch space for.
const maxScratch = 64 << 10

// ticket is a commit that has been applied, and may not be durable or visible yet.
type ticket struct {
	table *memtable.Table
	pos   memtable.Pos
	seq   uint64
}

// Put commits one put. A deadline of 0 is none.
func (e *Engine) Put(key, value []byte, deadline int64) error {
	return e.set(key, value, func(dst []byte) []byte { return record.AppendPut(dst, key, value, deadline) })
}

// Delete commits one delete.
func (e *Engine) Delete(key []byte) error {
	return e.set(key, nil, func(dst []byte) []byte { return record.Append(dst, record.Delete, key, nil) })
}

func (e *Engine) set(key, value []byte, encode func(dst []byte) []byte) error {
	if err := CheckSize(key, value); err != nil {
		return err
	}
	if len(value) > maxScratch {
		return e.Write(encode(nil))
	}
	if err := e.lockWriter(); err != nil {
		return err
	}
	e.record = encode(e.record[:0])
	t, err := e.apply(e.record, false)
	e.writeMu.Unlock()
	if err != nil {
		return err
	}
	return e.commit(t)
}

// Write commits a valid batch, which may be empty.
func (e *Engine) Write(batch []byte) error {
	if len(batch) == 0 {
		return e.usable()
	}
	if err := e.lockWriter(); err != nil {
		return err
	}
	t, err := e.apply(batch, false)
	e.writeMu.Unlock()
	if err != nil {
		return err
	}
	return e.commit(t)
}

// apply adds a batch to the log and the table. The caller holds writeMu. If the
// batch is a gift, the table may keep its memory.
func (e *Engine) apply(batch []byte, gift bool) (ticket, error) {
	e.resumeIfDue()
	seq, err := e.logBatch(batch)
	if err != nil && e.health() == Recovering && !e.Source.Closed() && onlyDeletes(batch) {
		seq, err = e.logDeletes(batch)
	}
	if err != nil {
		return ticket{}, err
	}
	if gift && e.table.End() == 0 && int64(len(batch)) > e.cfg.BufferSize {
		e.table.Adopt(batch)
	} else {
		e.table.Apply(batch)
	}
	e.Source.Clock.Reach(e.table.Times())
	return ticket{e.table, e.table.End(), seq}, nil
}

func (e *Engine) logBatch(batch []byte) (uint64, error) {
	if err := e.writable(); err != nil {
		return 0, err
	}
	if err := e.makeRoom(len(batch)); err != nil {
		return 0, err
	}
	if err := e.logClock(true); err != nil { // the batch takes it along
		return 0, err
	}
	seq, err := e.log.Append(batch, !e.cfg.NoSync)
	return seq, e.fail(err)
}

// commit makes t durable and then visible. Writers wait here together, without
// writeMu, and so share syncs.
func (e *Engine) commit(t ticket) error {
	if !e.cfg.NoSync {
		if err := e.log.Sync(t.seq); err != nil {
			return e.fail(err)
		}
	}
	e.publish(t.table, t.pos)
	return nil
}

// applied returns a ticket for all that has been applied. The caller holds writeMu.
func (e *Engine) applied() ticket { return ticket{e.table, e.table.End(), e.log.Last()} }

// Sync makes all earlier commits durable.
func (e *Engine) Sync() error {
	if err := e.usable(); err != nil {
		return err
	} else if e.health() == Recovering {
		e.writeMu.Lock()
		defer e.writeMu.Unlock()
		if err := e.usable(); err != nil {
			return err
		}
		return e.fail(e.withReserve(forDeletes, e.syncLog))
	}
	last := e.log.Last()
	if err := e.nameLog(); err != nil {
		return e.fail(err)
	}
	return e.fail(e.log.Sync(last))
}
