package db_test

import (
	"bytes"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

func TestUpdateRollsBackOnErrorAndPanic(t *testing.T) {
	d, disk := openSimulated(t, tinyOptions(true))
	noError(t, d.Put([]byte("kept"), nil))
	before, failure := disk.Fingerprint(), errors.New("changed my mind")
	write := func(tx *db.Tx) {
		noError(t, errors.Join(tx.DeleteRange(db.Range{}), tx.Put([]byte("new"), nil)))
		_, err := tx.Get([]byte("kept"))
		wantError(t, err, db.ErrNotFound)
		wantKeys(t, d, "kept") // readers go on meanwhile
	}
	wantError(t, d.Update(func(tx *db.Tx) error { write(tx); return failure }), failure)
	func() {
		defer func() {
			if got := recover(); got != "bug" {
				t.Errorf("the panic came out as %v", got)
			}
		}()
		_ = d.Update(func(tx *db.Tx) error { write(tx); panic("bug") })
	}()
	if disk.Fingerprint() != before {
		t.Error("a transaction that was rolled back reached the disk")
	}
	noError(t, d.Update(func(tx *db.Tx) error {
		wantError(t, tx.Put(make([]byte, 8<<10+1), nil), db.ErrTooLarge)
		return tx.Put([]byte("later"), nil)
	}))
	wantKeys(t, d, "kept", "later")
}

func TestTxDeletesAndInsertsWhileIterating(t *testing.T) {
	const records = 1000
	d, _ := openSimulated(t, tinyOptions(true))
	putNumbered(t, d, 0, records)
	noError(t, d.Update(func(tx *db.Tx) error {
		it, i := tx.NewIterator(db.Range{}), 0
		for key := range it.All() {
			if !bytes.Equal(key, numbered(i)) {
				t.Fatalf("step %d is at %q", i, key)
			}
			// This deletes under the iterator and ahead of it, and inserts ahead of it.
			noError(t, errors.Join(tx.Delete(key), tx.Delete(numbered(i+1)), tx.Put(append(numbered(i), '+'), nil)))
			if has, err := tx.Has(key); has || err != nil {
				t.Fatalf("deleted key %q: %v, %v", key, has, err)
			}
			i++
		}
		if n, err := tx.Count(db.Range{}); i != records || n != records || err != nil {
			t.Fatalf("saw %d keys and left %d, %v", i, n, err)
		}
		return it.Close()
	}))
	wantCount(t, d, records)
	if key, _, err := d.At(5); string(key) != "00000005+" || err != nil {
		t.Errorf("rank 5 is %q, %v", key, err)
	}
}

func TestIteratorsEndWithTheirScopeButNotWithASnapshot(t *testing.T) {
	d, _ := openSimulated(t, tinyOptions(true))
	putNumbered(t, d, 0, 500)
	var tx *db.Tx
	var view *db.Snapshot
	var scoped []*db.Iterator
	keep := func(it *db.Iterator) error {
		it.First()
		scoped = append(scoped, it)
		return it.Err()
	}
	noError(t, d.Update(func(x *db.Tx) error { tx = x; return keep(x.NewIterator(db.Range{})) }))
	noError(t, d.View(func(s *db.Snapshot) error { view = s; return keep(s.NewIterator(db.Range{})) }))
	snapshot, err := d.Snapshot()
	noError(t, err)
	free := snapshot.NewIterator(db.Range{})
	noError(t, errors.Join(snapshot.Close(), d.DeleteRange(db.Range{}), d.Compact(t.Context(), db.Range{})))

	for _, it := range scoped {
		if it.Next() || it.Last() {
			t.Error("an iterator outlives its scope")
		}
		wantError(t, it.Close(), db.ErrClosed)
	}
	_, _, txErr := tx.At(0)
	_, viewErr := view.Rank(nil)
	for _, err := range []error{txErr, viewErr, tx.Delete(nil), tx.DeleteRange(db.Range{}), view.NewIterator(db.Range{}).Close()} {
		wantError(t, err, db.ErrClosed)
	}
	n := 0
	for range free.All() {
		n++
	}
	if err := free.Close(); n != 500 || err != nil {
		t.Errorf("the closed snapshot's iterator saw %d keys, %v", n, err)
	}
	noError(t, errors.Join(d.Put(nil, nil), d.Flush())) // a checkpoint collects garbage
	if s := d.Stats(); s.GarbageBytes != 0 {
		t.Errorf("ended handles still hold %d bytes", s.GarbageBytes)
	}
}

func TestUpdatesShareSyncs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writers = 16
		opts := tinyOptions(true)
		opts.NoSync = false
		d, disk := openSimulated(t, opts)
		var syncs atomic.Int32
		proceed := make(chan struct{})
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			if op.Kind == simfs.Sync && syncs.Add(1) == 1 {
				<-proceed
			}
			return simfs.Fault{}
		})
		var running sync.WaitGroup
		for range writers {
			running.Go(func() {
				err := d.Update(func(tx *db.Tx) error {
					n, err := tx.Count(db.Range{}) // of commits that are not durable yet
					return errors.Join(err, tx.Put(numbered(int(n)), nil))
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		early, err := d.Count(db.Range{})
		close(proceed)
		running.Wait()
		if syncs.Load() > 2 || early != 0 || err != nil {
			t.Errorf("%d transactions took %d syncs, and %d showed before the first, %v", writers, syncs.Load(), early, err)
		}
		wantCount(t, d, writers)
	})
}

func TestBeginCommitAndRollback(t *testing.T) {
	d := openWithKeys(t, "a")
	tx, err := d.Begin()
	noError(t, err)
	noError(t, errors.Join(tx.Put([]byte("b"), nil), tx.Delete([]byte("a"))))
	it := tx.NewIterator(db.Range{})
	wantKeys(t, d, "a")
	noError(t, tx.Commit())
	wantKeys(t, d, "b")
	for _, err := range []error{tx.Rollback(), tx.Commit(), tx.Put(nil, nil), it.Close()} {
		wantError(t, err, db.ErrClosed)
	}

	tx, err = d.Begin()
	noError(t, err)
	noError(t, errors.Join(tx.DeleteRange(db.Range{}), tx.Rollback()))
	wantError(t, tx.Commit(), db.ErrClosed)

	noError(t, d.Update(func(tx *db.Tx) error {
		if tx.Commit() == nil || tx.Rollback() == nil {
			t.Error("the function of Update ended its transaction")
		}
		return tx.Put([]byte("c"), nil)
	}))
	wantKeys(t, d, "b", "c")
}

func TestCloseEndsAForgottenTransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		d := openStore(t, dir, tinyOptions(true))
		noError(t, d.Put([]byte("kept"), nil))
		tx, err := d.Begin()
		noError(t, err)
		noError(t, tx.Put([]byte("forgotten"), nil))
		waiting := make(chan error)
		go func() { waiting <- d.Put([]byte("waits"), nil) }()
		go func() { _, err := d.Begin(); waiting <- err }()
		synctest.Wait()
		noError(t, d.Close())
		for _, err := range []error{<-waiting, <-waiting, tx.Put(nil, nil), tx.Commit(), tx.Rollback()} {
			wantError(t, err, db.ErrClosed)
		}
		readOnly := openStore(t, dir, &db.Options{ReadOnly: true})
		wantKeys(t, readOnly, "kept")
		for range 2 { // a refusal gives the turn back
			_, err = readOnly.Begin()
			wantError(t, err, db.ErrReadOnly)
		}
	})
}
