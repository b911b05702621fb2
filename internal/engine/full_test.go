package engine_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

func roomy(fsys vfs.FS, inline, noSync bool) *db.Options {
	opts := &db.Options{FS: fsys, NoSync: noSync, PageSize: 1 << 10, WriteBufferSize: 32 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: inline, ArrayBytes: 128 << 10})
	return opts
}

// scattered is the i'th key of a load in no order. Half of them sort below "8".
func scattered(i int) []byte { return fmt.Appendf(nil, "%016x", uint64(i)*0x9e3779b97f4a7c15) }

// fillUp puts keys until it has put n or is refused, and returns how many it put.
func fillUp(d *db.DB, n int) (int, error) {
	value, noise := make([]byte, 100), rand.NewChaCha8([32]byte{})
	for i := 0; i < n; i += 10 {
		var b db.Batch
		for j := range 10 {
			_, _ = noise.Read(value) // never fails
			b.Put(scattered(i+j), value)
		}
		if err := d.Apply(&b); err != nil {
			return i, err
		}
	}
	return n, nil
}

func count(t *testing.T, r db.Reader, span db.Range) int64 {
	t.Helper()
	n, err := r.Count(span)
	must(t, err)
	return n
}

func TestFullStoreOpensDeletesAndShrinks(t *testing.T) {
	doomed, spared := db.Range{End: []byte("c")}, db.Range{Start: []byte("c")}
	for mode := range 16 {
		inline, noSync, byOthers, reopen := mode&1 != 0, mode&2 != 0, mode&4 != 0, mode&8 != 0
		t.Run(fmt.Sprintf("inline=%v,NoSync=%v,byOthers=%v,reopen=%v", inline, noSync, byOthers, reopen), func(t *testing.T) {
			t.Parallel()
			disk, q := limited(1 << 20)
			d := open(t, "store", roomy(disk, inline, noSync))
			if byOthers {
				q.leave(1 << 30) // sets that wait for a checkpoint can take a small store to three times its size
				_, err := fillUp(d, 3000)
				must(t, err)
				q.leave(0)
			}
			_, err := fillUp(d, 1<<20)
			wantErr(t, err, syscall.ENOSPC)
			kept := count(t, d, spared)
			if reopen {
				_ = d.Close() // it may find no room
				q.leave(0)
				d = open(t, "store", roomy(disk, inline, noSync))
			}
			full := q.used()
			must(t, errors.Join(d.DeleteRange(doomed), d.Delete([]byte("absent")), d.Flush()))
			if q.used() > full/2 {
				t.Errorf("%d bytes of %d are still in use", q.used(), full)
			}
			must(t, errors.Join(d.Put([]byte("0"), nil), d.Sync(), d.Check(t.Context())))
			crashed := open(t, "store", roomy(disk.Crash(1), true, false))
			if got := count(t, crashed, spared); got < kept || got > kept+10 || count(t, crashed, doomed) != 1 {
				t.Errorf("%d keys are left of %d, and %d of the deleted", got, kept, count(t, crashed, doomed)-1)
			}
		})
	}
}

// The deletes go ahead of a flush that has no room. The power is cut at every step of that,
// and a follower reads.
func TestDeletesOvertakeAFlushSafely(t *testing.T) {
	t.Run("no snapshot", func(t *testing.T) { overtake(t, false) })
	t.Run("a follower's snapshot", func(t *testing.T) { overtake(t, true) })
}

func overtake(t *testing.T, hold bool) {
	disk, q := limited(1 << 30)
	d := open(t, "store", roomy(disk, true, false))
	_, err := fillUp(d, 1000)
	must(t, errors.Join(err, d.Flush()))
	_, err = fillUp(d, 200)
	must(t, err)
	f := follow(t, "store", disk)
	old, err := f.Snapshot()
	must(t, err)
	if !hold {
		must(t, old.Close())
	}
	q.leave(0)
	wantErr(t, d.Flush(), syscall.ENOSPC)
	var b db.Batch
	it := d.NewIterator(db.Range{End: []byte("2")})
	for key := range it.All() {
		b.Delete(key)
	}
	b.DeleteRange(db.Range{Start: []byte("8")})
	must(t, errors.Join(it.Close(), d.Apply(&b)))
	want, seed := count(t, d, db.Range{}), uint64(0)
	q.before = func(op simfs.Op) {
		if seed++; op.Kind == simfs.Write && seed%8 != 0 || op.Kind == simfs.Punch && seed%8 != 0 {
			return
		}
		crashed := open(t, "store", &db.Options{FS: disk.Crash(seed), ReadOnly: true})
		for _, r := range []*db.DB{crashed, f} {
			got, err := r.Count(db.Range{})
			if err = errors.Join(err, r.Check(t.Context())); err != nil || got != want {
				t.Errorf("at %s %s: %d keys, want %d: %v", op.Kind, op.Path, got, want, err)
			}
		}
		time.Sleep(3 * time.Millisecond) // so that the follower takes its mark off
	}
	_ = d.Flush() // a follower may hold the space
	if q.before = nil; hold {
		it, n := old.NewIterator(db.Range{}), 0
		for range it.All() {
			n++
		}
		if must(t, errors.Join(it.Close(), old.Close())); n != 1000 {
			t.Errorf("the follower's snapshot has %d keys", n)
		}
	}
	eventually(t, "the space is back", func() bool { return d.Flush() == nil })
	must(t, errors.Join(d.Put(keyOf(0), nil), f.Check(t.Context())))
}

func TestRefusedPutsStayOutAndWritesResumeUnasked(t *testing.T) {
	disk, q := limited(1 << 30)
	opts := small(disk, false)
	log := listen(opts)
	d := open(t, "store", opts)
	fill(t, d, 0, 10, "v")
	q.leave(0)
	n := 10
	for ; d.Put(keyOf(n), []byte("v")) == nil; n++ {
		q.leave(0)
	}
	wantErr(t, d.Put(keyOf(n), make([]byte, 100<<10)), syscall.ENOSPC)
	if s := d.Stats(); s.Health != db.Recovering || s.HealthReason == "" || s.Failures == 0 || log.count("no space") == 0 {
		t.Errorf("the store is %s after %d failures: %s", s.Health, s.Failures, s.HealthReason)
	}
	q.leave(1 << 20)
	eventually(t, "the store resumes", func() bool { return d.Stats().Health == db.Healthy && log.count("resumed") > 0 })
	fill(t, d, n+2, n+4, "v")
	must(t, d.Delete(keyOf(n))) // the first to be refused may have been finished
	holds(t, d, n+2, "v")
	holds(t, open(t, "store", small(disk.Crash(1), true)), n+2, "v")
}
