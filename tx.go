package db

import (
	"github.com/lladb/db/internal/engine"
	"github.com/lladb/db/internal/record"
)

// Tx is a transaction. Its reads see its own writes. It is for one goroutine at a
// time, and it and its iterators end when the function given to [DB.Update] does.
type Tx struct{ tx engine.Tx }

// Update runs fn as a serializable transaction, and commits its writes if it returns
// nil. If it returns an error or panics, nothing is written.
//
// Transactions never conflict, because other writers wait while fn runs. So fn should
// be brief, and must write through its Tx only. Readers go on, and the wait for the
// disk is shared with other writers.
func (d *DB) Update(fn func(*Tx) error) error {
	t := new(Tx)
	return d.engine.Update(&t.tx, func() error { return fn(t) })
}

func (t *Tx) set(kind record.Kind, key, value []byte) error {
	if err := t.tx.Err(); err != nil {
		return err
	}
	return t.tx.Set(kind, key, value)
}

// Put is [DB.Put] within the transaction.
func (t *Tx) Put(key, value []byte) error { return t.set(record.Put, key, value) }

// Delete is [DB.Delete] within the transaction.
func (t *Tx) Delete(key []byte) error { return t.set(record.Delete, key, nil) }

// DeleteRange is [DB.DeleteRange] within the transaction.
func (t *Tx) DeleteRange(r Range) error {
	if err := t.tx.Err(); err != nil {
		return err
	}
	return t.tx.DeleteRange(record.Span(r))
}

// Get is [DB.Get] within the transaction.
func (t *Tx) Get(key []byte) ([]byte, error) { return t.tx.View().Get(key, true) }

// Has is [DB.Has] within the transaction.
func (t *Tx) Has(key []byte) (bool, error) { return found(t.tx.View().Get(key, false)) }

// NewIterator is [DB.NewIterator] within the transaction. The iterator sees the
// writes made so far, and later ones do not disturb it.
func (t *Tx) NewIterator(r Range) *Iterator { return iterate(t.tx.View(), r) }

// Count is [DB.Count] within the transaction.
func (t *Tx) Count(r Range) (int64, error) { return t.tx.View().Count(record.Span(r)) }

// Rank is [DB.Rank] within the transaction.
func (t *Tx) Rank(key []byte) (int64, error) { return t.Count(below(key)) }

// At is [DB.At] within the transaction.
func (t *Tx) At(rank int64) (key, value []byte, err error) { return t.tx.View().At(rank) }
