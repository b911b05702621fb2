package memtable

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/lladb/db/internal/record"
)

// randomKey draws from few bytes, so that keys repeat, extend one another with zeros,
// and agree for longer than a hint.
func randomKey(rng *rand.Rand, width int) []byte {
	key := []byte(strings.Repeat("\x00", 7*rng.IntN(3)))
	for range rng.IntN(width + 1) {
		key = append(key, "\x00a\xff"[rng.IntN(3)])
	}
	return key
}

// model is what a table should say: the Put or Delete of each key that no later
// range delete covers, and those ranges.
type model struct {
	points  map[string]record.Record
	deleted []record.Span
}

func (m *model) write(rng *rand.Rand, width int) record.Record {
	key := randomKey(rng, width)
	var r record.Record
	switch n := rng.IntN(400); {
	case n == 0 && width < 5:
		r = record.Append(nil, record.DeleteFrom, key, nil)
	case n < 8:
		key = append(key, "aa"...)
		r = record.Append(nil, record.DeleteRange, key[:len(key)-2], key)
	case n < 80:
		r = record.Append(nil, record.Delete, key, nil)
	case n < 120:
		r = record.AppendExpiring(nil, key, fmt.Append(nil, rng.Int()), int64(n))
	default:
		r = record.Append(nil, record.Put, key, fmt.Append(nil, rng.Int()))
	}
	if !r.Kind().Ranged() {
		m.points[string(key)] = r
		return r
	}
	span := r.Span()
	m.deleted = append(m.deleted, span)
	maps.DeleteFunc(m.points, func(k string, _ record.Record) bool {
		return k >= string(span.Start) && (span.End == nil || k < string(span.End))
	})
	return r
}

func (m *model) hides(key []byte) bool {
	return slices.ContainsFunc(m.deleted, func(s record.Span) bool { return record.Spans{s}.Holds(key) })
}

func (m *model) check(t *testing.T, table *Table, at Pos, probes [][]byte) {
	t.Helper()
	if n := len(table.Layers(at)); n > 3 && at == table.End() {
		t.Fatalf("%d layers at %d", n, at)
	}
	flat, keys := table.Flatten(at), slices.Sorted(maps.Keys(m.points))
	if flat.Len() != len(keys) {
		t.Fatalf("%d records at %d, want %d", flat.Len(), at, len(keys))
	}
	for i, key := range keys {
		if want := m.points[key]; !bytes.Equal(flat.Record(i), want) || !bytes.Equal(table.Get([]byte(key), at), want) {
			t.Fatalf("at %d, rank %d is %q and Get gives %q; want %q", at, i, flat.Record(i), table.Get([]byte(key), at), want)
		}
	}
	for _, key := range probes {
		want, hidden := m.points[string(key)], m.hides(key)
		if want == nil && hidden {
			want = tombstone
		}
		if got := table.Get(key, at); !bytes.Equal(got, want) {
			t.Fatalf("Get(%q, %d) = %q, want %q", key, at, got, want)
		}
		if rank, _ := slices.BinarySearch(keys, string(key)); flat.Rank(key) != rank || flat.Deleted.Holds(key) != hidden {
			t.Fatalf("at %d, the layer is wrong about the rank or deletion of %q", at, key)
		}
	}
}

func TestEveryMomentAgreesWithAMap(t *testing.T) {
	// The last shape outgrows every limit on a layer.
	for seed, shape := range []struct{ width, batch int }{{1, 3}, {2, 10}, {3, 30}, {4, 100}, {6, 100}, {16, 600}} {
		rng := rand.New(rand.NewPCG(uint64(seed), 0))
		table, now, moments := New(nil, 1<<10), model{points: map[string]record.Record{}}, map[Pos]model{}
		var probes [][]byte
		for range 50 {
			probes = append(probes, randomKey(rng, shape.width))
		}
		var written, replayed []byte
		var commits [][]byte
		for range 40 {
			start := len(written)
			for range 1 + rng.IntN(shape.batch) {
				written = append(written, now.write(rng, shape.width)...)
			}
			if commits = append(commits, written[start:]); seed%2 == 0 {
				table.Apply(written[start:])
			} else {
				table.Adopt(written)
			}
			at := table.End()
			if rng.IntN(2) == 0 {
				table.Layers(at)
			}
			if rng.IntN(5) == 0 {
				now.check(t, table, at, probes)
				moments[at] = model{maps.Clone(now.points), slices.Clone(now.deleted)}
			}
		}
		now.check(t, table, table.End(), probes)
		for _, at := range slices.Sorted(maps.Keys(moments)) {
			m := moments[at]
			m.check(t, table, at, probes)
		}
		for r := range table.Records(table.End()) {
			replayed = append(replayed, r...)
		}
		if !bytes.Equal(replayed, written) {
			t.Errorf("seed %d: Records does not give the writes back", seed)
		}
		from, to := Pos(len(commits[0])), table.End()-Pos(len(commits[39]))
		if !slices.EqualFunc(slices.Collect(table.Commits(from, to)), commits[1:39], bytes.Equal) {
			t.Errorf("seed %d: Commits does not give the batches back", seed)
		}
	}
}

func TestSortOfKeysThatShareLongPrefixes(t *testing.T) {
	for seed := range uint64(200) {
		rng, keys, arena := rand.New(rand.NewPCG(seed, 0)), map[string]Pos{}, []byte{}
		stem := strings.Repeat("\x00a"[seed%2:], 100)
		for range 1 + rng.IntN(200) {
			key := append([]byte(stem[:100-rng.IntN(1+int(seed)/2)]), randomKey(rng, 3)...)
			keys[string(key)], arena = Pos(len(arena)), record.Append(arena, record.Put, key, nil)
		}
		var want []Pos
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			want = append(want, keys[key])
		}
		if got := sortPoints(arena, 0, Pos(len(arena))); !slices.Equal(got, want) {
			t.Fatalf("seed %d: got the order %v, want %v", seed, got, want)
		}
	}
}

func TestStatsAndPublish(t *testing.T) {
	table, old := New(nil, 0), record.Append(nil, record.Put, []byte("key"), []byte("value"))
	first := table.Apply(old)
	second := table.Apply(record.Append(record.Append(nil, record.Delete, []byte("key"), nil), record.DeleteFrom, []byte("x"), nil))
	if want := (Stats{Entries: 3, Deletes: 1, Ranges: 1, UserBytes: 12, Shadowed: int64(len(old))}); table.Stats() != want {
		t.Errorf("got %+v, want %+v", table.Stats(), want)
	}
	if table.Visible() != 0 {
		t.Error("writes are visible before they are published")
	}
	table.Publish(second)
	if table.Publish(first); table.Visible() != second {
		t.Error("a late Publish hid a write")
	}
}

// Batch n adds key n and sets the empty key to n, while the arena and the slots grow.
func TestReadersSeeWholeBatchesDuringWrites(t *testing.T) {
	const batches = 3000
	table := New(nil, 0)
	var readers sync.WaitGroup
	defer readers.Wait()
	for n := uint32(1); n <= batches; n++ {
		key := binary.BigEndian.AppendUint32(nil, n)
		table.Publish(table.Apply(record.Append(record.Append(nil, record.Put, key, nil), record.Put, nil, key)))
		if n%100 != 1 {
			continue
		}
		readers.Go(func() {
			for range 5 {
				at := table.Visible()
				last := table.Get(nil, at).Value()
				n := binary.BigEndian.Uint32(last)
				if table.Get(last, at) == nil || table.Get(binary.BigEndian.AppendUint32(nil, n+1), at) != nil || table.Flatten(at).Len() != int(n)+1 {
					t.Errorf("position %d does not show exactly %d batches", at, n)
				}
			}
		})
	}
}
