package lladbds

import (
	"context"
	"time"

	ds "github.com/ipfs/go-datastore"

	"github.com/lladb/db"
)

// PutWithTTL sets the value of key for ttl, and up to a second more. A ttl that is not
// positive removes the key. A later Put makes it last.
func (d *Datastore) PutWithTTL(_ context.Context, key ds.Key, value []byte, ttl time.Duration) error {
	return putWithTTL(d.db, key, value, ttl)
}

// SetTTL is PutWithTTL of the value that key has, or returns [ds.ErrNotFound].
func (d *Datastore) SetTTL(_ context.Context, key ds.Key, ttl time.Duration) error {
	return d.db.Update(func(tx *db.Tx) error { return setTTL(tx, key, ttl) })
}

// GetExpiration returns when key expires, the zero time if it does not, or [ds.ErrNotFound].
func (d *Datastore) GetExpiration(_ context.Context, key ds.Key) (time.Time, error) {
	return found(d.db.Deadline(key.Bytes()))
}

func putWithTTL(w db.Writer, key ds.Key, value []byte, ttl time.Duration) error {
	if ttl <= 0 {
		return w.Delete(key.Bytes()) // a deadline of now would be rounded into the future
	}
	return w.PutUntil(key.Bytes(), value, time.Now().Add(ttl))
}

func setTTL(tx *db.Tx, key ds.Key, ttl time.Duration) error {
	value, err := found(tx.Get(key.Bytes()))
	if err != nil {
		return err
	}
	return putWithTTL(tx, key, value, ttl)
}
