package page

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db/internal/record"
)

// randomRun returns up to n records of every kind, in key order. Keys come from a small
// alphabet, so that they repeat between runs, extend one another and tie in their hints.
func randomRun(rng *rand.Rand, prefix string, n int) []Item {
	byKey := map[string]Item{}
	for range n {
		key := []byte(prefix + strings.Repeat("m", 9*rng.IntN(2)))
		for range rng.IntN(5) {
			key = append(key, "\x00ab\xff"[rng.IntN(4)])
		}
		var r []byte
		switch rng.IntN(8) {
		case 0:
			r = record.Append(nil, record.Delete, key, nil)
		case 1:
			r = record.AppendLarge(nil, key, record.Ref{Offset: rng.Int64(), Length: rng.Uint32N(record.MaxValue)})
		case 2:
			r = record.Append(nil, record.Put, key, make([]byte, rng.IntN(200)))
		default:
			r = record.Append(nil, record.Put, key, fmt.Append(nil, rng.IntN(1000)))
		}
		byKey[string(key)] = Item{r, float32(rng.IntN(50))}
	}
	var items []Item
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		items = append(items, byKey[key])
	}
	return items
}

// randomPage returns a page whose checksum starts at 0, and its last checksum.
func randomPage(rng *rand.Rand, runs, perRun int) (p []byte, sum uint32) {
	prefix := strings.Repeat("p", 6*rng.IntN(3))
	for i := range runs {
		p, sum = AppendRun(p, sum, uint64(100*i), randomRun(rng, prefix, 1+rng.IntN(perRun)))
	}
	return p, sum
}

// newest is the plain meaning of a sound page: the last record of each key.
type newest map[string]record.Record

func newestOf(p []byte) newest {
	m := newest{}
	for r, err := RunAt(p, 0); err == nil; r, err = RunAt(p, r.End) {
		for i := range r.Count {
			rec := RecordAt(p, r.Offset(p, i))
			m[string(rec.Key())] = rec
		}
	}
	return m
}

// checkReaders compares every way of reading p with m, at m's keys and at probe.
func checkReaders(t *testing.T, p []byte, m newest, probe []byte) {
	t.Helper()
	keys := slices.Sorted(maps.Keys(m))
	live := slices.DeleteFunc(slices.Clone(keys), func(k string) bool { return m[k].Kind() == record.Delete })
	index, tally, err := NewIndex(p, MaxSize)
	noError(t, err)
	order, err := NewOrder(p)
	noError(t, err)
	items, err := AppendLive(nil, p, 0)
	noError(t, err)
	first, last, err := Ends(p)
	noError(t, err)
	if len(keys) > 0 && (string(first) != keys[0] || string(last) != keys[len(keys)-1]) {
		t.Fatalf("the ends are %q and %q, of %q", first, last, keys)
	}
	if len(items) != len(live) || len(order.Offsets) != len(live) {
		t.Fatalf("%d items and %d offsets for %d live keys", len(items), len(order.Offsets), len(live))
	}
	var want Tally
	for i, key := range live {
		want.Add(m[key], 1)
		if at := RecordAt(p, order.Offsets[i]); !bytes.Equal(at, m[key]) || !bytes.Equal(items[i].Record, m[key]) {
			t.Fatalf("rank %d has %q in the order and %q in the items, want %q", i, at, items[i].Record, m[key])
		}
	}
	if tally != want {
		t.Fatalf("the tally is %+v, want %+v", tally, want)
	}
	for _, k := range append(keys, string(probe)) {
		key := []byte(k)
		if got, err := Search(p, key, Hash(key)); err != nil || !bytes.Equal(got, m[k]) {
			t.Fatalf("Search(%q) = %q, %v; want %q", key, got, err, m[k])
		}
		if got, err := index.Find(p, key, Hash(key)); err != nil || !bytes.Equal(got, m[k]) {
			t.Fatalf("Find(%q) = %q, %v; want %q", key, got, err, m[k])
		}
		rank, _ := slices.BinarySearch(live, k)
		if got, err := order.Rank(p, key); err != nil || got != rank {
			t.Fatalf("Rank(%q) = %d, %v; want %d", key, got, err, rank)
		}
	}
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
