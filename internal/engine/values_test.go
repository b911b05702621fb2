package engine_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

// stepped has the default settings but for its buffer, and does its background work on the writer.
func stepped(fsys vfs.FS, buffer int) *db.Options {
	opts := &db.Options{FS: fsys, NoSync: true, WriteBufferSize: buffer}
	tuning.Set(opts, tuning.Knobs{Inline: true})
	return opts
}

// putShaped puts values under the keys from keyOf(from) up to keyOf(to), and returns the
// share of their bytes that the store grew by.
func putShaped(t *testing.T, d *db.DB, from, to int, s shape) float64 {
	t.Helper()
	before, rng := d.Stats(), rand.New(rand.NewPCG(uint64(from), 1))
	for i := from; i < to; i++ {
		must(t, d.Put(keyOf(i), s(rng, i)))
	}
	must(t, d.Flush())
	after := d.Stats()
	return float64(after.StoredBytes-before.StoredBytes) / float64(after.UserBytes-before.UserBytes)
}

func holdsShaped(t *testing.T, d *db.DB, from, to int, s shape) {
	t.Helper()
	rng := rand.New(rand.NewPCG(uint64(from), 1))
	for i := from; i < to; i++ {
		if got, err := d.Get(keyOf(i)); err != nil || !bytes.Equal(got, s(rng, i)) {
			t.Fatalf("%s is %.40q (%v)", keyOf(i), got, err)
		}
	}
}

func TestCompressionAdaptsToEachKindOfValue(t *testing.T) {
	const n = 6000
	kinds := []struct {
		shape shape
		n     int
		most  float64
	}{{logLine, n, 0.4}, {message, n, 0.4}, {webPage, n / 4, 0.35}, {csvRow, 2 * n, 0.7}, {reading, 3 * n, 0.6}, {article, n / 12, 0.55}}
	d := checked(t, "store", stepped(vfs.Memory(), 1<<20))
	for i, kind := range kinds { // each in its own range, and later than the last
		if share := putShaped(t, d, i*1e5, i*1e5+kind.n, kind.shape); share > kind.most {
			t.Errorf("kind %d takes %.2f of its size, want at most %.2f", i, share, kind.most)
		}
		holdsShaped(t, d, i*1e5, i*1e5+kind.n, kind.shape)
	}
	many := d.Stats().Dictionaries
	must(t, errors.Join(d.DeleteRange(db.Range{Start: keyOf(n)}), d.Compact(t.Context(), db.Range{})))
	if left := d.Stats().Dictionaries; many < 3 || left != 1 {
		t.Errorf("%d dictionaries for all kinds, and %d for one", many, left)
	}
	putShaped(t, d, 0, n, message) // the same keys change their kind
	must(t, d.Compact(t.Context(), db.Range{}))
	if s := d.Stats(); s.CompressionRatio < 2.5 || s.Dictionaries != 1 {
		t.Errorf("after the change: %+v", s)
	}
	mixed := func(rng *rand.Rand, i int) []byte { return kinds[i%4].shape(rng, i) }
	if share := putShaped(t, checked(t, "store", stepped(vfs.Memory(), 1<<20)), 0, n, mixed); share > 0.45 {
		t.Errorf("kinds that take turns take %.2f of their size", share)
	}
}

func TestTinyFlushesAreCompressed(t *testing.T) {
	d := checked(t, "store", stepped(vfs.Memory(), 0))
	for i := 0; i < 10_000; i += 20 {
		putShaped(t, d, i, i+20, logLine)
	}
	if s := d.Stats(); s.CompressionRatio < 2 {
		t.Errorf("%+v", s)
	}
}

func TestValuesStayAsTheyAre(t *testing.T) {
	opts := stepped(vfs.Memory(), 0)
	d := open(t, "store", opts)
	if putShaped(t, d, 1e5, 1e5+5000, noiseOf(200)); d.Stats().Dictionaries != 0 {
		t.Error("noise got a dictionary")
	}
	putShaped(t, d, 0, 3000, logLine)
	must(t, d.Close())
	opts.NoCompression = true
	d = checked(t, "store", opts)
	for i, s := range []shape{logLine, article, func(rng *rand.Rand, _ int) []byte { return prose(rng, 10_000) }} {
		if share := putShaped(t, d, (i+2)*1e5, (i+2)*1e5+200, s); share < 0.95 {
			t.Errorf("under NoCompression, kind %d takes %.2f of its size", i, share)
		}
	}
	must(t, d.Compact(t.Context(), db.Range{}))
	holdsShaped(t, d, 0, 3000, logLine)
}

func TestLargeValuesAreWrittenOnceAndReadOnRequest(t *testing.T) {
	const n, size = 40, 100_000
	disk := simfs.New()
	var written, reads int64
	disk.Intercept(func(op simfs.Op) simfs.Fault {
		if op.Kind == simfs.Write && !strings.HasSuffix(op.Path, ".log") && !strings.Contains(op.Path, "reserve") {
			written += op.Len
		} else if op.Kind == simfs.Read && strings.HasSuffix(op.Path, ".llv") {
			reads++
		}
		return simfs.Fault{}
	})
	d := checked(t, "store", stepped(disk, 1<<20))
	putShaped(t, d, 0, n, noiseOf(size))
	for i := range 5 {
		must(t, errors.Join(d.Put(append(keyOf(i), 0), []byte{1}), d.Flush(), d.Compact(t.Context(), db.Range{})))
	}
	checkpoints := d.Stats().Checkpoints
	for range 2000 {
		must(t, errors.Join(d.Put([]byte("small"), nil), d.Delete([]byte("small"))))
	}
	if more := d.Stats().Checkpoints - checkpoints; written > n*size*21/20 || more > 0 {
		t.Errorf("%d bytes were written for %d, and small writes took %d checkpoints", written, n*size, more)
	}
	it := d.NewIterator(db.Range{})
	for it.Next() {
		has, err := d.Has(it.Key())
		_, rankErr := d.Rank(it.Key())
		if must(t, errors.Join(err, rankErr)); !has {
			t.Fatalf("%s is missing", it.Key())
		}
	}
	must(t, it.Close())
	unasked := reads
	if holdsShaped(t, d, 0, n, noiseOf(size)); unasked > 0 || reads < n {
		t.Errorf("%d reads of values for their keys, and %d for them", unasked, reads)
	}
}

func TestDeadLargeValuesGiveSpaceBack(t *testing.T) {
	const n, size = 400, 10_000
	within := func(t *testing.T, d *db.DB, when string, factor float64) {
		t.Helper()
		if s := d.Stats(); float64(s.AllocatedBytes-s.LogBytes) > factor*float64(s.LiveBytes)+200<<10 {
			t.Fatalf("%s: %d bytes for %d live", when, s.AllocatedBytes-s.LogBytes, s.LiveBytes)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		d, rng := checked(t, "store", &db.Options{FS: vfs.Memory(), NoSync: true, WriteBufferSize: 256 << 10}), rand.New(rand.NewPCG(1, 2))
		putShaped(t, d, 0, n, noiseOf(size))
		for i := range 8 * n {
			if must(t, d.Put(keyOf(rng.IntN(n)), noise(rng, size))); i%n == 0 {
				must(t, d.Flush())
				within(t, d, "busy", 2.5)
			}
		}
		for i := range n / 2 {
			must(t, d.Delete(keyOf(2*i)))
		}
		time.Sleep(time.Minute)
		within(t, d, "idle", 1.4)
		for i := range n / 10 {
			must(t, d.Delete(keyOf(10*i+1)))
		}
		must(t, d.Compact(t.Context(), db.Range{}))
		within(t, d, "compacted", 1.05)
	})
}
