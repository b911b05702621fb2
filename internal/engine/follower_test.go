package engine_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

func follow(t testing.TB, dir string, fsys vfs.FS) *db.DB {
	t.Helper()
	if fsys == nil && runtime.GOOS != "linux" {
		t.Skip("this system has no followers")
	}
	return open(t, dir, &db.Options{FS: fsys, Follow: true})
}

func TestFollowIsRefusedClearly(t *testing.T) {
	disk := simfs.New()
	_, err := db.Open("store", &db.Options{FS: disk, Follow: true})
	wantErr(t, err, fs.ErrNotExist)
	must(t, disk.Mkdir("store"))
	_, err = db.Open("store", &db.Options{FS: disk, Follow: true})
	wantErr(t, err, fs.ErrNotExist)
	open(t, "store", small(disk, true))
	_, err = db.Open("store", &db.Options{FS: struct{ vfs.FS }{disk}, Follow: true})
	wantErr(t, err, errors.ErrUnsupported)
	_, err = db.Open("store", &db.Options{FS: disk, ReadOnly: true})
	wantErr(t, err, db.ErrLocked)
}

func TestFollowerChangesNothingAndReportsFailures(t *testing.T) {
	disk := simfs.New()
	fill(t, open(t, "store", small(disk, true)), 0, 1000, "v")
	var broken atomic.Bool
	disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
		if op.Kind.Mutates() {
			t.Errorf("%s %s by a follower", op.Kind, op.Path)
		} else if broken.Load() {
			fault.Err = syscall.EMFILE
		}
		return fault
	})
	defer disk.Intercept(nil)
	f := follow(t, "store", disk)
	wantErr(t, f.Put(keyOf(0), nil), db.ErrReadOnly)
	wantErr(t, f.Flush(), db.ErrReadOnly)
	wantErr(t, f.Compact(t.Context(), db.Range{}), db.ErrReadOnly)
	wantErr(t, f.Update(func(*db.Tx) error { return nil }), db.ErrReadOnly)

	broken.Store(true)
	_, err := f.Get(keyOf(0))
	wantErr(t, err, syscall.EMFILE)
	it := f.NewIterator(db.Range{})
	if it.First() || it.Next() || it.Valid() || f.Stats().Health != db.Recovering {
		t.Error("a follower that cannot read seems well")
	}
	wantErr(t, it.Close(), syscall.EMFILE)
	broken.Store(false)

	holds(t, f, 1000, "v")
	var stream bytes.Buffer
	must(t, errors.Join(f.Check(t.Context()), f.BackupTo(t.Context(), &stream), f.Close()))
	dir := t.TempDir()
	must(t, db.Restore(t.Context(), &stream, dir))
	holds(t, open(t, dir, nil), 1000, "v")
	_, err = f.Get(keyOf(0))
	wantErr(t, err, db.ErrClosed)
}

func TestIdleFollowerPinsNothing(t *testing.T) {
	disk := simfs.New()
	d := open(t, "store", small(disk, false))
	fill(t, d, 0, 2000, "v")
	must(t, d.Flush())
	alone := disk.Handles()
	holds(t, follow(t, "store", disk), 2000, "v")
	must(t, errors.Join(d.DeleteRange(db.Range{}), d.Flush()))
	eventually(t, "the space is back", func() bool { return d.Stats().GarbageBytes == 0 && disk.Handles() <= alone })
}

func TestKeysExpireOnAFollower(t *testing.T) {
	var now atomic.Int64
	at := func(opts *db.Options) *db.Options {
		tuning.Set(opts, tuning.Knobs{Inline: true, Clock: func() time.Time { return time.Unix(now.Load(), 0) }})
		return opts
	}
	disk := simfs.New()
	d, f := open(t, "store", at(&db.Options{FS: disk})), open(t, "store", at(&db.Options{FS: disk, Follow: true}))
	for range 2 {
		must(t, d.PutUntil(keyOf(0), nil, time.Unix(now.Add(100)+10, 0)))
		holds(t, f, 1, "")
		now.Add(20)
		holds(t, f, 0, "")
	}
}

func TestWatchOnAFollower(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir, small(nil, false))
	fill(t, d, 0, 10, "v")
	f := follow(t, dir, nil)
	snap, w, err := f.Watch(db.Prefix([]byte("key")))
	must(t, err)
	holds(t, snap, 10, "v")
	must(t, snap.Close())
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for i := 0; i < 60; i += 3 {
		for j := range 3 {
			must(t, errors.Join(d.Put([]byte("other"), nil), d.Put(keyOf(i+j), []byte(strconv.Itoa(i+j)))))
			if j == i%2 { // a checkpoint among commits that may not have been seen
				must(t, d.Flush())
			}
		}
		for j := range 3 {
			changes, err := w.Next(ctx)
			must(t, err)
			if len(changes) != 1 || string(changes[0].Value) != strconv.Itoa(i+j) {
				t.Fatalf("commit %d arrived as %v", i+j, changes)
			}
		}
		_, err = f.Has(nil) // so that it is not two checkpoints behind
		must(t, err)
	}
	must(t, d.Load(ctx, func(yield func(k, v []byte) bool) { yield(keyOf(0), nil) }))
	_, err = w.Next(ctx)
	wantErr(t, err, db.ErrMissed)
}

// BenchmarkFollower sets reads and writes beside the same without a follower.
func BenchmarkFollower(b *testing.B) {
	const records = 500_000
	dir, value := b.TempDir(), string(make([]byte, 100))
	d := open(b, dir, nil)
	keys := make([][]byte, records)
	must(b, d.Load(b.Context(), func(yield func(k, v []byte) bool) {
		for i := range keys {
			if keys[i] = keyOf(i); !yield(keys[i], []byte(value)) {
				return
			}
		}
	}))
	f := follow(b, dir, nil)
	get := func(r db.Reader) error {
		_, err := r.Get(keys[rand.IntN(records)])
		return err
	}
	gets := func(name string, r db.Reader) {
		for range records / 2 { // a follower starts with an empty cache
			must(b, get(r))
		}
		b.Run("Get/"+name, func(b *testing.B) {
			for b.Loop() {
				if err := get(r); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	must(b, d.View(func(s *db.Snapshot) error { gets("writer's snapshot", s); return nil }))
	must(b, f.View(func(s *db.Snapshot) error { gets("follower's snapshot", s); return nil }))
	gets("follower", f)
	for i, reader := range []*db.DB{nil, d, f} {
		b.Run("Apply/"+[]string{"alone", "beside its own busy reader", "beside a busy follower"}[i], func(b *testing.B) {
			go func() {
				for reader != nil && b.Context().Err() == nil && get(reader) == nil {
					runtime.Gosched()
				}
			}()
			for b.Loop() {
				from := rand.IntN(records - 100)
				fill(b, d, from, from+100, value)
			}
		})
	}
}
