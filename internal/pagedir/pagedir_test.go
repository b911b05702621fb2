package pagedir

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db/internal/arena"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sample is a page, and the newest record of each of its keys.
type sample struct {
	p      []byte
	newest map[string]page.Record
	index  *Index
}

var keyShapes = []func(n int) string{
	func(n int) string { return fmt.Sprint(n) },
	func(n int) string { return fmt.Sprintf("one/long/prefix/%06d", n) },
	func(n int) string { return fmt.Sprintf("%d/hints/cannot/tell/these/apart/%d", n%2, n) },
	func(n int) string { return strings.Repeat("\x00", n%20) + strings.Repeat("\x01", n/20) },
}

// grow returns a page after each of some runs.
func grow(t testing.TB, seed uint64, runs, most int) (samples []sample) {
	r, key := rand.New(rand.NewPCG(seed, 0)), keyShapes[seed%uint64(len(keyShapes))]
	s, sum := sample{newest: map[string]page.Record{}, index: EmptyIndex(64 << 10 << (seed % 5))}, uint32(0)
	for stamp := range runs {
		keys := map[string]bool{}
		for base, n := r.IntN(most), 1+r.IntN(1+most>>r.IntN(8)); n > 0; n-- {
			keys[key(base+r.IntN(most))] = true
		}
		var run []page.Record
		s.newest = maps.Clone(s.newest)
		for _, k := range slices.Sorted(maps.Keys(keys)) {
			dated := value.Stored{Data: fmt.Append(nil, stamp), Deadline: 1 + r.Int64N(4)}
			rec := page.NewRecord(page.Plain, []byte(k), dated.Data, 0)
			if n := r.IntN(6); n == 0 {
				rec = rec.With(page.Tombstone, rec.Key(), nil)
			} else if n == 1 {
				rec = rec.With(page.Wrapped, rec.Key(), dated.Append(nil))
			}
			run, s.newest[k] = append(run, rec), rec
		}
		start := len(s.p)
		s.p, sum = page.Append(s.p, sum, uint64(stamp), run)
		var err error
		s.index, err = s.index.Extend(s.p[start:])
		must(t, err)
		samples = append(samples, s)
	}
	return samples
}

func sameValue(a, b page.Record) bool {
	return a.Kind() == b.Kind() && bytes.Equal(a.Value(), b.Value())
}

func lookUp(x *Index, p, key []byte) (r page.Record, err error) {
	for off := x.Before(Hash(key), uint32(len(p))); off != 0 && r.Kind() == 0 && err == nil; off = x.Before(Hash(key), uint32(off)) {
		r, err = page.Match(p, off, key)
	}
	return r, err
}

// check holds every directory of s.p to s.newest.
func (s sample) check(t *testing.T) {
	t.Helper()
	keys := slices.Sorted(maps.Keys(s.newest))
	probes := []string{"", "\xff"}
	for i := 0; i < len(keys); i += 1 + len(keys)/60 {
		probes = append(probes, keys[i], keys[i]+"\x00", keys[i][:len(keys[i])/2])
	}
	for _, key := range probes {
		searched, err := Search(s.p, []byte(key))
		must(t, err)
		indexed, err := lookUp(s.index, s.p, []byte(key))
		if want := s.newest[key]; err != nil || !sameValue(searched, want) || !sameValue(indexed, want) {
			t.Fatalf("key %q: found %q by search and %q by index, want %q: %v", key, searched.Value(), indexed.Value(), want.Value(), err)
		}
	}
	if first, last, err := Ends(s.p); err != nil || string(first) != keys[0] || string(last) != keys[len(keys)-1] {
		t.Fatalf("the ends are %q and %q: %v", first, last, err)
	}
	merged, err := AppendNewest(nil, new(arena.Arena), s.p, 0)
	if err != nil || !slices.EqualFunc(merged, keys, func(r page.Record, key string) bool { return string(r.Key()) == key && sameValue(r, s.newest[key]) }) {
		t.Fatalf("%d keys were merged to %d, or wrongly: %v", len(keys), len(merged), err)
	}
	s.checkOrder(t, keys, probes)
}

func (s sample) checkOrder(t *testing.T, keys, probes []string) {
	t.Helper()
	liveAt := func(now int64) []string {
		return slices.DeleteFunc(slices.Clone(keys), func(key string) bool {
			return s.newest[key].Kind() == page.Tombstone || record.Due(value.Deadline(s.newest[key]), now)
		})
	}
	o, err := NewOrder(s.p, 2)
	must(t, err)
	var r page.Reader
	r.Reset(s.p)
	live := liveAt(2)
	if !slices.EqualFunc(o.Offsets, live, func(off uint32, key string) bool {
		rec := r.At(int(off))
		return string(rec.Key()) == key && sameValue(rec, s.newest[key])
	}) {
		t.Fatalf("%d live keys were ordered as %d, or wrongly", len(live), len(o.Offsets))
	}
	for _, key := range probes {
		want, _ := slices.BinarySearch(live, key)
		if got, err := o.Rank(&r, s.p, []byte(key)); got != want || err != nil {
			t.Fatalf("%q has the rank %d, want %d: %v", key, got, want, err)
		}
	}
	for now := range int64(6) {
		if o.Describes(uint32(len(s.p)), now) != (len(liveAt(now)) == len(live)) || o.Describes(uint32(len(s.p)-1), now) {
			t.Fatalf("the order is wrong about whether it holds at %d", now)
		}
	}
}

func TestDirectoriesAgreeWithAMap(t *testing.T) {
	for seed := range uint64(20) {
		samples := grow(t, seed, 9, 500)
		for _, s := range samples {
			s.check(t)
		}
		early := samples[3]
		early.index = samples[8].index // which serves earlier lengths too
		early.check(t)
	}
}

func TestBlockOf(t *testing.T) {
	s := grow(t, 1, 6, 2000)[5]
	blocks, start := s.index.Blocks(), 0
	for i, b := range blocks {
		got, err := page.BlockAt(s.p, start)
		if err != nil || got.End() != int(b.End) || got.Sum() != b.Sum || BlockOf(blocks, start) != i || BlockOf(blocks, got.End()-1) != i {
			t.Fatalf("block %d at %d: %+v, %v", i, start, b, err)
		}
		start = got.End()
	}
	if start != len(s.p) || s.index.Covered() != uint32(start) {
		t.Errorf("the blocks cover %d of %d bytes", start, len(s.p))
	}
}

func TestStoredIndex(t *testing.T) {
	s := grow(t, 0, 4, 100)[3]
	b, used := s.index.AppendStored([]byte("x"), 7)[1:], uint32(len(s.p))
	if x, err := ParseIndex(append(b, "the next"...), 7, used+50, 64<<10); err != nil || !reflect.DeepEqual(x, s.index) {
		t.Fatalf("got %+v, %v", x, err)
	}
	refused := func(b []byte, seed, used uint32) bool {
		_, err := ParseIndex(b, seed, used, 64<<10)
		return err != nil
	}
	if !refused(b, 8, used) || !refused(b, 7, used-1) {
		t.Error("the index serves another page, or a shorter one")
	}
	for bit := range 8 * len(b) {
		bad := bytes.Clone(b)
		if bad[bit/8] ^= 1 << (bit % 8); !refused(bad, 7, used) || !refused(b[:bit/8], 7, used) {
			t.Fatalf("damage at bit %d passes", bit)
		}
	}
}

// FuzzDirectories builds every directory of any bytes. Of a page that passes its audit, they must agree.
func FuzzDirectories(f *testing.F) {
	for seed := range uint64(4) {
		f.Add(grow(f, seed, 3, 8)[2].p)
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		x, err := EmptyIndex(len(p) + 1).Extend(p)
		if len(p) > 0 && page.Audit(p) == nil {
			must(t, err)
			s, reader := sample{p, map[string]page.Record{}, x}, new(page.Reader)
			for b, err := page.BlockAt(p, 0); err == nil; b, err = page.BlockAt(p, b.End()) {
				for _, r := range b.Records(reader, 0) {
					s.newest[string(r.Key())] = r
				}
			}
			s.check(t)
			return
		}
		_, _ = Search(p, []byte("5"))
		_, _, _ = Ends(p)
		_, _ = AppendNewest(nil, new(arena.Arena), p, 0)
		if o, err := NewOrder(p, 2); err == nil {
			_, _ = o.Rank(new(page.Reader), p, []byte("5"))
		}
	})
}

// FuzzStoredIndex puts a good checksum on any bytes. An index that is accepted points only into its page.
func FuzzStoredIndex(f *testing.F) {
	s := grow(f, 0, 3, 8)[2]
	stored := s.index.AppendStored(nil, 0)
	f.Add(stored[:len(stored)-4], Hash([]byte("5")))
	f.Add([]byte("\xff\xff\xff\xff\xff\xff\xff\xff"), uint32(0))
	f.Fuzz(func(t *testing.T, b []byte, hash uint32) {
		x, err := ParseIndex(le.AppendUint32(bytes.Clone(b), format.Checksum(0, b)), 0, uint32(len(s.p)), 64<<10)
		if err != nil {
			return
		}
		for _, hash := range append([]uint32{hash}, x.entries...) {
			for limit := len(s.p); limit > 0; {
				off := x.Before(hash, uint32(limit))
				if off >= limit || BlockOf(x.Blocks(), off) >= len(x.Blocks()) {
					t.Fatalf("the offset %d, below %d, in %+v", off, limit, x)
				}
				limit = off
			}
		}
	})
}
