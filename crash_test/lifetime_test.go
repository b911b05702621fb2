package crash

import (
	"context"
	"errors"
	"maps"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

// everyCall returns each method of a store that can fail.
func everyCall(store *db.DB, backups string) map[string]func() error {
	ctx, key := context.Background(), keyOf(7)
	scan := func(r reader) error {
		it := r.NewIterator(db.Range{})
		for ok := it.First(); ok; ok = it.Next() {
			if string(it.Key()[:3]) != "key" || len(it.Value()) == 0 {
				return errors.Join(errWrong, it.Close())
			}
		}
		return errors.Join(it.Err(), it.Close())
	}
	var copies atomic.Int64
	return map[string]func() error{
		"Get":         func() error { _, err := store.Get(key); return err },
		"Has":         func() error { _, err := store.Has(key); return err },
		"Count":       func() error { _, err := store.Count(db.Range{Start: key}); return err },
		"Rank":        func() error { _, err := store.Rank(key); return err },
		"At":          func() error { _, _, err := store.At(3); return err },
		"NewIterator": func() error { return scan(store) },
		"View":        func() error { return store.View(func(s *db.Snapshot) error { return scan(s) }) },
		"Snapshot": func() error {
			s, err := store.Snapshot()
			if err != nil {
				return err
			}
			return errors.Join(scan(s), s.Close())
		},
		"Put":         func() error { return store.Put(key, make([]byte, 100)) },
		"Delete":      func() error { return store.Delete(keyOf(8)) },
		"DeleteRange": func() error { return store.DeleteRange(db.Range{Start: keyOf(90), End: keyOf(95)}) },
		"Apply":       func() error { return store.Apply(writes{{key: keyOf(8), value: key}}.batch()) },
		"Update": func() error {
			return store.Update(func(tx *db.Tx) error { return errors.Join(tx.Put(key, key), scan(tx)) })
		},
		"Sync":    store.Sync,
		"Flush":   store.Flush,
		"Load":    func() error { return store.Load(ctx, func(yield func(k, v []byte) bool) { yield(key, key) }) },
		"Compact": func() error { return store.Compact(ctx, db.Range{}) },
		"Backup":  func() error { return store.Backup(ctx, backups+"/"+string(keyOf(int(copies.Add(1))))) },
		"Check":   func() error { return store.Check(ctx) },
	}
}

// goroutinesEnd waits for the store's goroutines, which may still be returning.
func goroutinesEnd(t *testing.T) {
	t.Helper()
	buf := make([]byte, 1<<20)
	for try := 0; ; try++ {
		stacks := string(buf[:runtime.Stack(buf, true)])
		if !strings.Contains(stacks, module+"/internal/") && !strings.Contains(stacks, module+".") {
			return
		}
		if try == 1000 {
			t.Fatalf("goroutines outlive Close:\n%s", stacks)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Real mappings are used here, since only they fault once they are gone.
func TestCloseRacesWithEveryCall(t *testing.T) {
	for round := range effort(8, 40) {
		c := tiny
		c.background, c.noSync = true, round%2 == 0
		s := newSubject(t, c, unsynced{vfs.OS()}, t.TempDir())
		s.fill(0, 100, 20)
		var callers, started sync.WaitGroup
		for name, call := range everyCall(s.DB, t.TempDir()) {
			started.Add(1)
			callers.Go(func() {
				err := call()
				for started.Done(); err == nil; err = call() {
					s.Stats()
					runtime.Gosched()
				}
				if !errors.Is(err, db.ErrClosed) {
					t.Errorf("%s: %v", name, err)
				}
			})
		}
		if round%4 > 0 {
			started.Wait()
		}
		var closes [2]error
		callers.Go(func() { closes[0] = s.Close() })
		closes[1] = s.Close()
		callers.Wait()
		if (closes[0] == nil) == (closes[1] == nil) || !errors.Is(errors.Join(closes[:]...), db.ErrClosed) {
			t.Fatalf("two Closes gave %v", closes)
		}
		goroutinesEnd(t)
		store, err := c.open(s.fs, s.dir)
		must(t, err)
		must(t, errors.Join(store.Check(t.Context()), store.Close()))
	}
}

func TestHandlesAfterClose(t *testing.T) {
	t.Parallel()
	s := newSubject(t, tiny, unsynced{vfs.OS()}, t.TempDir())
	s.fill(0, 100, 20)
	must(t, s.Flush())
	var ended *db.Tx
	must(t, s.Update(func(tx *db.Tx) error { ended = tx; return nil }))
	closed, err := s.Snapshot()
	must(t, err)
	must(t, closed.Close())
	outlives, err := s.Snapshot()
	must(t, err)
	it := s.NewIterator(db.Range{})
	if !it.First() {
		t.Fatal(it.Err())
	}
	refuses := func(name string, r reader) {
		_, err := r.Get(keyOf(1))
		wantError(t, name+": Get", err, db.ErrClosed)
		_, err = r.Count(db.Range{})
		wantError(t, name+": Count", err, db.ErrClosed)
		_, err = only(s.want).match(r)
		wantError(t, name+": scan", err, db.ErrClosed)
	}
	refuses("ended Tx", ended)
	refuses("closed Snapshot", closed)
	wantError(t, "Put in an ended Tx", ended.Put(keyOf(1), nil), db.ErrClosed)
	wantError(t, "second Snapshot.Close", closed.Close(), db.ErrClosed)

	key, value := it.Key(), it.Value()
	must(t, s.Close())
	if string(value) != string(s.want[string(key)]) {
		t.Error("Close took away an open iterator's record")
	}
	for name, call := range everyCall(s.DB, t.TempDir()) {
		wantError(t, name, call(), db.ErrClosed)
	}
	s.Expect([][]byte{key})
	s.Stats()
	wantError(t, "second Close", s.Close(), db.ErrClosed)
	refuses("Snapshot of a closed store", outlives)
	if it.SeekGE(keyOf(50)) {
		t.Error("an iterator of a closed store seeks")
	}
	wantError(t, "iterator of a closed store", it.Err(), db.ErrClosed)
	_, _ = it.Close(), outlives.Close() // either may repeat ErrClosed
	if it.Next() || it.Last() || it.Valid() || it.Key() != nil || it.Value() != nil {
		t.Error("a closed iterator has a record")
	}
}

func TestIteratorIsHeldWhileTheStoreGrows(t *testing.T) {
	t.Parallel()
	inBothModes(t, "hundredfold", func(t *testing.T, c config) {
		c.noSync, c.bufferSize = true, 8<<10
		s := newSubject(t, c, unsynced{vfs.OS()}, t.TempDir())
		const n = 100
		s.fill(0, n, 20)
		want, it := maps.Clone(s.want), s.NewIterator(db.Range{})
		seen := contents{}
		for key, value := range it.All() {
			s.fill(n*len(seen), n*len(seen)+n, 20)
			seen[string(key)] = []byte(string(value))
		}
		must(t, errors.Join(it.Err(), it.Close()))
		if seen.digest() != want.digest() || len(s.want) != 100*n {
			t.Errorf("saw %d records of %d while the store grew to %d", len(seen), len(want), len(s.want))
		}
		s.verify()
	})
}

func TestThousandCyclesLeakNothing(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("counts descriptors and mappings in /proc")
	}
	dir := t.TempDir()
	held := func() (descriptors, mappings int) {
		open, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		for _, fd := range open {
			if target, _ := os.Readlink("/proc/self/fd/" + fd.Name()); strings.HasPrefix(target, dir) {
				descriptors++
			}
		}
		mapped, err := os.ReadFile("/proc/self/maps")
		must(t, err)
		return descriptors, strings.Count(string(mapped), dir)
	}
	s := newSubject(t, config{background: true, pageSize: 1 << 10, bufferSize: 1 << 10, arrayBytes: 64 << 10}, unsynced{vfs.OS()}, dir)
	for cycle := range effort(100, 1000) {
		s.fill(5*cycle, 5*cycle+5, 20)
		snapshot, err := s.Snapshot()
		must(t, err)
		s.commit(s.random(5, 5*cycle+1)...)
		must(t, s.Flush())
		_, err = snapshot.Get(keyOf(cycle))
		must(t, err)
		if cycle%100 == 0 {
			if descriptors, mappings := held(); descriptors == 0 || mappings == 0 {
				t.Fatalf("an open store shows %d descriptors and %d mappings", descriptors, mappings)
			}
		}
		if cycle%2 == 0 {
			must(t, snapshot.Close())
		}
		s.reopen()
		_ = snapshot.Close() // closed already, or outlived its store
	}
	s.verify()
	must(t, s.Close())
	if descriptors, mappings := held(); descriptors != 0 || mappings != 0 {
		t.Errorf("%d descriptors and %d mappings are left", descriptors, mappings)
	}
	goroutinesEnd(t)
}
