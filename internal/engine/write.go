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

// Set commits one Put or Delete.
func (e *Engine) Set(kind record.Kind, key, value []byte) error {
	if err := CheckSize(key, value); err != nil {
		return err
	}
	if len(value) > maxScratch {
		return e.Write(record.Append(nil, kind, key, value))
	}
	if err := e.lockWriter(); err != nil {
		return err
	}
	e.record = record.Append(e.record[:0], kind, key, value)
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
		return e.writable()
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
	if err := e.writable(); err != nil {
		return ticket{}, err
	}
	if err := e.makeRoom(len(batch)); err != nil {
		return ticket{}, err
	}
	seq, err := e.log.Append(batch, !e.cfg.NoSync)
	if err != nil {
		return ticket{}, e.fail(err)
	}
	if gift && e.table.End() == 0 && int64(len(batch)) > e.cfg.BufferSize {
		return ticket{e.table, e.table.Adopt(batch), seq}, nil
	}
	return ticket{e.table, e.table.Apply(batch), seq}, nil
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
	if err := e.writable(); err != nil {
		return err
	}
	return e.fail(e.log.Sync(e.log.Last()))
}
