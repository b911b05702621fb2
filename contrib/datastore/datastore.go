// Package lladbds is an ipfs/go-datastore on lladb, with atomic batches, transactions,
// expiry, and queries served by iterators. A key is stored as its string, so the
// database stays readable with lldump.
package lladbds

import (
	"context"
	"errors"
	"sync"

	ds "github.com/ipfs/go-datastore"

	"github.com/lladb/db"
)

// Datastore is safe for concurrent use.
type Datastore struct{ db *db.DB }

var (
	_ ds.Batching            = (*Datastore)(nil)
	_ ds.CheckedDatastore    = (*Datastore)(nil)
	_ ds.GCDatastore         = (*Datastore)(nil)
	_ ds.PersistentDatastore = (*Datastore)(nil)
	_ ds.TTLDatastore        = (*Datastore)(nil)
	_ ds.TxnDatastore        = (*Datastore)(nil)
)

// Open opens or creates a datastore in dir, as [db.Open] does. With NoSync, writes
// are durable after the next Sync, which is all that go-datastore promises.
func Open(dir string, opts *db.Options) (*Datastore, error) {
	d, err := db.Open(dir, opts)
	if err != nil {
		return nil, err
	}
	return &Datastore{d}, nil
}

// Get returns the value of key, or [ds.ErrNotFound].
func (d *Datastore) Get(_ context.Context, key ds.Key) ([]byte, error) {
	return found(d.db.Get(key.Bytes()))
}

// found turns the store's error for a missing key into go-datastore's, which callers
// compare with ==.
func found[T any](result T, err error) (T, error) {
	if errors.Is(err, db.ErrNotFound) {
		err = ds.ErrNotFound
	}
	return result, err
}

// Has reports whether key has a value.
func (d *Datastore) Has(_ context.Context, key ds.Key) (bool, error) { return d.db.Has(key.Bytes()) }

// GetSize returns the length of key's value, or -1 and [ds.ErrNotFound].
func (d *Datastore) GetSize(ctx context.Context, key ds.Key) (int, error) {
	return ds.GetBackedSize(ctx, d, key)
}

// Put sets the value of key.
func (d *Datastore) Put(_ context.Context, key ds.Key, value []byte) error {
	return d.db.Put(key.Bytes(), value)
}

// Delete removes key, if it is there.
func (d *Datastore) Delete(_ context.Context, key ds.Key) error { return d.db.Delete(key.Bytes()) }

// Sync makes all earlier writes durable, whatever their prefix.
func (d *Datastore) Sync(context.Context, ds.Key) error { return d.db.Sync() }

// Check verifies every checksum and the order of all keys.
func (d *Datastore) Check(ctx context.Context) error { return d.db.Check(ctx) }

// CollectGarbage returns the space of deleted records now, and not in due course.
func (d *Datastore) CollectGarbage(ctx context.Context) error { return d.db.Compact(ctx, db.Range{}) }

// DiskUsage returns [db.Stats].AllocatedBytes.
func (d *Datastore) DiskUsage(context.Context) (uint64, error) {
	return uint64(d.db.Stats().AllocatedBytes), nil
}

// Close closes the database.
func (d *Datastore) Close() error { return d.db.Close() }

// Batch returns a batch whose Commit is atomic, and leaves it empty for reuse. It
// is safe for concurrent use.
func (d *Datastore) Batch(context.Context) (ds.Batch, error) { return &batch{db: d.db}, nil }

type batch struct {
	db     *db.DB
	mu     sync.Mutex // guards writes
	writes db.Batch
}

func (b *batch) Put(_ context.Context, key ds.Key, value []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writes.Put(key.Bytes(), value)
	return nil
}

func (b *batch) Delete(_ context.Context, key ds.Key) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.writes.Delete(key.Bytes())
	return nil
}

func (b *batch) Commit(context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.db.Apply(&b.writes); err != nil {
		return err
	}
	b.writes.Reset()
	return nil
}
