package engine_test

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

const queuedKeys = 20_000

// scatter writes to random keys, and notes their values.
func scatter(t *testing.T, d *db.DB, rng *rand.Rand, want map[int][]byte, n int) {
	for range n {
		if i := rng.IntN(queuedKeys); rng.IntN(4) == 0 {
			delete(want, i)
			must(t, d.Delete(keyOf(i)))
		} else {
			want[i] = noise(rng, 100)
			must(t, d.Put(keyOf(i), want[i]))
		}
	}
}

func matches(t *testing.T, r db.Reader, want map[int][]byte) {
	t.Helper()
	it, rank := r.NewIterator(db.Range{}), int64(0)
	for i := range queuedKeys {
		if got, err := r.Get(keyOf(i)); !bytes.Equal(got, want[i]) || err != nil && !errors.Is(err, db.ErrNotFound) {
			t.Fatalf("key %d has the wrong value (%v)", i, err)
		}
		if i%997 == 0 {
			if n, err := r.Count(db.Range{End: keyOf(i)}); n != rank || err != nil {
				t.Fatalf("%d keys below %d (%v), want %d", n, i, err, rank)
			}
		}
		if want[i] == nil {
			continue
		}
		if rank++; !it.Next() || !bytes.Equal(it.Key(), keyOf(i)) || !bytes.Equal(it.Value(), want[i]) {
			t.Fatalf("a scan is at %q, want key %d", it.Key(), i)
		}
	}
	if n, err := r.Count(db.Range{}); it.Next() || n != rank || errors.Join(err, it.Close()) != nil {
		t.Fatalf("%d keys (%v), want %d", n, err, rank)
	}
}

func TestInboxesAreExactAndEmptyThemselves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := &db.Options{FS: vfs.Memory(), NoSync: true, WriteBufferSize: 16 << 10}
		d, rng, want := open(t, "store", opts), rand.New(rand.NewPCG(1, 2)), map[int][]byte{}
		scatter(t, d, rng, want, 30_000)
		for _, end := range []struct {
			name string
			do   func()
		}{
			{"Flush", func() { must(t, d.Flush()) }},
			{"a pause", func() { time.Sleep(time.Second) }},
			{"writes among scans", func() {
				for range 5 {
					it := d.NewIterator(db.Range{})
					for it.Next() {
					}
					must(t, it.Close())
					scatter(t, d, rng, want, 100)
					synctest.Wait()
				}
			}},
			{"Close", func() { must(t, d.Close()); d = checked(t, "store", opts) }},
		} {
			for try := 0; try < 4 || d.Stats().QueuedRecords == 0; try++ {
				scatter(t, d, rng, want, 200)
				if synctest.Wait(); try == 50 {
					t.Fatalf("nothing is queued before %s", end.name)
				}
			}
			snapshot, err := d.Snapshot()
			must(t, err)
			old := maps.Clone(want)
			scatter(t, d, rng, want, 300)
			matches(t, snapshot, old)
			must(t, snapshot.Close())
			scatter(t, d, rng, want, 600)
			synctest.Wait()
			queued := d.Stats().QueuedRecords
			if end.do(); queued == 0 || d.Stats().QueuedRecords != 0 {
				t.Errorf("%d records are queued before %s, and %d after", queued, end.name, d.Stats().QueuedRecords)
			}
		}
		matches(t, d, want)
	})
}
