package db_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

func span(start, end string) db.Range { return db.Range{Start: []byte(start), End: []byte(end)} }

func watch(t *testing.T, d *db.DB, r db.Range) *db.Watcher {
	t.Helper()
	snapshot, w, err := d.Watch(r)
	noError(t, err)
	noError(t, snapshot.Close())
	return w
}

// wantArrived checks the commits that w has now, and the error that follows them.
func wantArrived(t *testing.T, w *db.Watcher, wantErr error, want ...string) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var got []string
	changes, err := w.Next(ctx)
	for ; err == nil; changes, err = w.Next(ctx) {
		var words []string
		for _, c := range changes {
			words = append(words, fmt.Sprintf("%v %s%s%s", c.Op, c.Key, c.Range.Start, c.Range.End))
		}
		got = append(got, strings.Join(words, ", "))
	}
	if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) || !errors.Is(err, wantErr) {
		t.Fatalf("got %q, %v; want %q, %v", got, err, want, wantErr)
	}
}

func TestWatchGivesEachCommitCutToItsRange(t *testing.T) {
	d, r := openWithKeys(t, "c"), span("c", "f")
	w := watch(t, d, r)
	r.Start[0] = 'z'
	var b db.Batch
	b.Put([]byte("a"), nil)
	b.Put([]byte("e"), nil)
	b.DeleteRange(span("a", "c"))
	b.DeleteRange(db.Range{Start: []byte("d")})
	b.Delete([]byte("c"))
	noError(t, errors.Join(d.Apply(&b), d.Put([]byte("f"), nil), d.Flush(), d.Compact(t.Context(), db.Range{})))
	tx, err := d.Begin()
	noError(t, errors.Join(err, tx.Put([]byte("d"), nil), tx.Rollback(), d.DeleteRange(db.Range{})))
	wantArrived(t, w, context.Canceled, "put e, delete-range df, delete c", "delete-range cf")

	closed := watch(t, d, db.Range{})
	noError(t, errors.Join(d.Put([]byte("d"), nil), closed.Close(), d.Close()))
	wantArrived(t, closed, db.ErrClosed)
	wantArrived(t, w, db.ErrClosed, "put d")
	_, _, err = d.Watch(r)
	wantError(t, err, db.ErrClosed)
}

func TestWatchAndLoad(t *testing.T) {
	d := openWithKeys(t)
	inside, outside := watch(t, d, db.Range{Start: numbered(1)}), watch(t, d, db.Range{Start: numbered(5000)})
	noError(t, d.Load(t.Context(), numberedRecords(0, 3)))
	ctx, cancel := context.WithCancel(t.Context())
	wantError(t, d.Load(ctx, func(yield func(k, v []byte) bool) { yield(numbered(7), nil); cancel() }), context.Canceled)
	noError(t, d.Load(t.Context(), numberedRecords(0, 5000)))
	wantArrived(t, inside, db.ErrMissed, "put 00000001, put 00000002")
	wantArrived(t, outside, context.Canceled)

	noError(t, outside.Close())
	noError(t, d.Load(t.Context(), func(yield func(k, v []byte) bool) {
		yield(nil, nil)
		inside = watch(t, d, db.Range{})
	}))
	wantArrived(t, inside, db.ErrMissed)
}

func TestOnlyASlowWatcherEnds(t *testing.T) {
	d := openWithKeys(t)
	slow, prompt, narrow := watch(t, d, db.Range{}), watch(t, d, db.Range{}), watch(t, d, db.Prefix(numbered(7)))
	for i := range 500 {
		noError(t, d.Put(numbered(i), noise(i/499*20_000))) // the last is larger than the buffer
		wantArrived(t, prompt, context.Canceled, "put "+string(numbered(i)))
	}
	wantArrived(t, slow, db.ErrMissed)
	wantArrived(t, narrow, context.Canceled, "put 00000007")
}

func TestWatchersWaitForTheSyncAndWakeAtClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, disk := openSimulated(t, &db.Options{})
		proceed := make(chan struct{})
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			if op.Kind == simfs.Sync {
				<-proceed
			}
			return simfs.Fault{}
		})
		done := make(chan error)
		for _, key := range []string{"a", "b"} {
			go func() { done <- d.Put([]byte(key), nil) }()
			synctest.Wait()
		}
		w := watch(t, d, db.Range{})
		wantArrived(t, w, context.Canceled)
		close(proceed)
		noError(t, errors.Join(<-done, <-done))
		wantArrived(t, w, context.Canceled, "put a", "put b")
		for range 2 {
			go func() { _, err := w.Next(t.Context()); done <- err }()
		}
		synctest.Wait()
		noError(t, d.Close())
		wantError(t, <-done, db.ErrClosed)
		wantError(t, <-done, db.ErrClosed)
	})
}

// mirror fills a map from a watch, and keeps it up until the store closes. Each
// writer numbers its commits, so a gap or a repeat shows at once.
func mirror(t *testing.T, snapshot *db.Snapshot, w *db.Watcher) func() map[string]string {
	all := contentsOf(t, snapshot)
	noError(t, snapshot.Close())
	return func() map[string]string {
		for {
			changes, err := w.Next(t.Context())
			if err != nil {
				wantError(t, err, db.ErrClosed)
				return all
			}
			if c := changes[0]; len(c.Value) != len(all[string(c.Key)])%5+1 || len(changes) != 2 {
				t.Fatalf("after %q came %+v", all[string(c.Key)], changes)
			}
			for _, c := range changes {
				if c.Op == db.OpPut {
					all[string(c.Key)] = string(c.Value)
					continue
				}
				maps.DeleteFunc(all, func(k, _ string) bool { return k >= string(c.Range.Start) && k < string(c.Range.End) })
			}
		}
	}
}

func TestWatchesBegunAmongWritersMissNothing(t *testing.T) {
	for _, noSync := range []bool{true, false} {
		opts := tinyOptions(false)
		opts.NoSync, opts.WriteBufferSize = noSync, 64<<10
		d, _ := openSimulated(t, opts)
		var writing sync.WaitGroup
		begin := make(chan struct{}, 100)
		for writer := range 4 {
			writing.Go(func() {
				rng := rand.New(rand.NewPCG(uint64(writer), 0))
				for i := range 100 {
					var b db.Batch
					b.Put([]byte{'w', byte(writer)}, make([]byte, i%5+1))
					if k := rng.IntN(50); i%10 == 0 {
						b.DeleteRange(db.Range{Start: numbered(k), End: numbered(k + 5)})
						begin <- struct{}{}
					} else {
						b.Put(numbered(k), numbered(i))
					}
					err := d.Apply(&b)
					if i%7 == 0 {
						err = errors.Join(err, d.Flush())
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		var mirrors []func() map[string]string
		for range 40 {
			<-begin
			snapshot, w, err := d.Watch(db.Range{})
			noError(t, err)
			mirrors = append(mirrors, mirror(t, snapshot, w))
		}
		writing.Wait()
		want := contentsOf(t, d)
		noError(t, d.Close())
		for i, finish := range mirrors {
			if !maps.Equal(finish(), want) {
				t.Fatalf("mirror %d differs from the store", i)
			}
		}
	}
}
