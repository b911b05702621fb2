package engine

import (
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/view"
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
	t, err := e.apply(e.record)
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
	t, err := e.apply(batch)
	e.writeMu.Unlock()
	if err != nil {
		return err
	}
	return e.commit(t)
}

// apply adds a batch to the log and the table. The caller holds writeMu.
func (e *Engine) apply(batch []byte) (ticket, error) {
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
	t.table.Publish(t.pos)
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

// Tx is a transaction. It runs alone among writers, which makes it serializable.
type Tx struct {
	Batch
	view    view.View
	table   *memtable.Table // made at the first read after a write
	applied int             // how much of the batch the table has
}

// Update runs fn as the transaction tx, which is new, and commits it if fn returns nil.
func (e *Engine) Update(tx *Tx, fn func() error) error {
	t, err := e.transact(tx, fn)
	if t.table == nil {
		return err
	}
	// Even with nothing to commit, fn may have read commits that are not durable yet.
	if commitErr := e.commit(t); err == nil {
		return commitErr
	}
	return err
}

func (e *Engine) transact(tx *Tx, fn func() error) (ticket, error) {
	if err := e.takeTurn(e.closing, "a transaction"); err != nil {
		return ticket{}, err
	}
	defer e.endTurn()
	seen, err := e.openUnpublished(&tx.view)
	if err != nil {
		return ticket{}, err
	}
	defer func() { _ = tx.view.Release() }() // apply reports a closed store
	if err := fn(); err != nil || tx.Count == 0 {
		return seen, err
	}
	e.writeMu.Lock()
	defer e.writeMu.Unlock()
	return e.apply(tx.Data)
}

// openUnpublished makes v a view of all that has been applied, and returns the
// ticket for that. The caller has the turn.
func (e *Engine) openUnpublished(v *view.View) (ticket, error) {
	e.writeMu.Lock()
	defer e.writeMu.Unlock()
	if err := e.writable(); err != nil {
		return ticket{}, err
	}
	if err := e.Source.Open(v); err != nil {
		return ticket{}, err
	}
	v.Scope()
	v.SeeUnpublished()
	return e.applied(), nil
}

// Err returns ErrClosed once the transaction is over.
func (tx *Tx) Err() error {
	if tx.view.Ended() {
		return view.ErrClosed
	}
	return nil
}

// View returns the store as the transaction sees it now.
func (tx *Tx) View() *view.View {
	if tx.applied < len(tx.Data) && !tx.view.Ended() {
		if tx.table == nil {
			tx.table = memtable.New(nil, 0)
			tx.view.Overlay(tx.table)
		}
		tx.table.Publish(tx.table.Apply(tx.Data[tx.applied:]))
		tx.applied = len(tx.Data)
	}
	return &tx.view
}
