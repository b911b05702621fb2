package engine

import (
	"sync/atomic"

	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/view"
)

// Tx is a transaction. It has the writers' turn, which makes it serializable.
//
// It sees commits that still wait for their sync, so that it can share that sync.
// Neither Commit nor Rollback returns before all that it has seen is durable.
type Tx struct {
	Batch
	engine *Engine
	view   view.View
	seen   ticket
	table  *memtable.Table // over the batch's own bytes; made at the first read after a write
	over   atomic.Bool
}

// Begin starts tx, which is new. Close does not wait for it to end.
func (e *Engine) Begin(tx *Tx) error {
	if err := e.takeTurn(e.closing, "a transaction"); err != nil {
		return err
	}
	seen, err := e.openUnpublished(&tx.view)
	if err != nil {
		e.endTurn()
		return err
	}
	tx.engine, tx.seen = e, seen
	return nil
}

// openUnpublished makes v a view of all that has been applied, and returns the
// ticket for that. The caller has the turn.
func (e *Engine) openUnpublished(v *view.View) (ticket, error) {
	e.writeMu.Lock()
	defer e.writeMu.Unlock()
	e.resumeIfDue()
	if err := e.usable(); err != nil {
		return ticket{}, err
	}
	if err := e.Source.Open(v); err != nil {
		return ticket{}, err
	}
	v.Scope()
	v.SeeUnpublished()
	return e.applied(), nil
}

// Commit ends the transaction, and commits its writes.
func (tx *Tx) Commit() error { return tx.end(tx.Count > 0) }

// Rollback ends the transaction.
func (tx *Tx) Rollback() error { return tx.end(false) }

func (tx *Tx) end(write bool) error {
	if !tx.over.CompareAndSwap(false, true) {
		return view.ErrClosed
	}
	e, t := tx.engine, tx.seen
	err := tx.view.Release()
	batch := tx.Data
	tx.Batch, tx.table, tx.seen = Batch{}, nil, ticket{} // the caller may keep tx for long
	if tx.view.Overlay(nil); err == nil && write {
		e.writeMu.Lock()
		t, err = e.apply(batch, true)
		e.writeMu.Unlock()
	}
	e.endTurn()
	if err != nil {
		return err
	}
	return e.commit(t)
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
	if tx.Count > 0 && tx.table == nil {
		tx.table = memtable.New(nil, 0)
		tx.view.Overlay(tx.table)
	}
	if tx.Count > 0 && int(tx.table.End()) < len(tx.Data) {
		tx.table.Publish(tx.table.Adopt(tx.Data))
	}
	return &tx.view
}
