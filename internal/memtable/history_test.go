package memtable

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/lladb/db/internal/record"
)

func number(n int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

// history returns a table of n commits, and the position after each.
func history(n int, write func(i int) []byte) (*Table, []Pos) {
	table, ends := New(nil, 1<<20), make([]Pos, n)
	for i := range ends {
		ends[i] = table.Apply(write(i))
	}
	return table, ends
}

func overwrite(i int) []byte { return record.Append(nil, record.Put, []byte("key"), number(i)) }

func scatter(i int) []byte { return record.Append(nil, record.Put, number(i*7919%1000003), nil) }

func deleteOne(i int) []byte {
	return record.Append(nil, record.DeleteRange, number(2*(i*7919%1000003)), number(2*(i*7919%1000003)+1))
}

func TestAnyVersionIsFewStepsAway(t *testing.T) {
	const n = 20_000
	table, ends := history(n, overwrite)
	for i, at := range ends {
		_, steps := before(table.versions.load(), n-1, at)
		if r := table.Get([]byte("key"), at); !bytes.Equal(r.Value(), number(i)) || steps > 3*bits.Len(n) {
			t.Fatalf("version %d is %q, after %d steps", i, r, steps)
		}
	}
}

func TestSnapshotsShareTheirSorting(t *testing.T) {
	const n = 5000
	table, ends := history(n, scatter)
	table.Layers(table.End())
	seen, sorted := map[*Layer]bool{}, 0
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(n) {
		layers, records := table.Layers(ends[i]), 0
		for _, l := range layers {
			if records += l.Len(); !seen[l] {
				seen[l], sorted = true, sorted+l.Len()
			}
		}
		if records != i+1 || len(layers) > 5 {
			t.Fatalf("after %d commits, %d layers have %d records", i+1, len(layers), records)
		}
	}
	if sorted > 20*n {
		t.Errorf("%d snapshots sorted %d records", n, sorted)
	}
	if allocs := testing.AllocsPerRun(1, func() {
		for _, at := range ends[smallLayer:] {
			table.Layers(at)
		}
	}); allocs > 0 {
		t.Errorf("reading them again takes %v allocations", allocs)
	}
}

func TestGetAmongManyRangeDeletesSortsNoRecord(t *testing.T) {
	rng, writes := rand.New(rand.NewPCG(2, 2)), []record.Record{}
	table, ends := history(3000, func(i int) []byte {
		key := rng.IntN(4000)
		r := record.Append(nil, record.DeleteRange, number(key), number(key+1+rng.IntN(4)))
		if i%3 == 0 {
			r = record.Append(nil, record.Put, number(key), number(i))
		}
		writes = append(writes, r)
		return r
	})
	for range 3000 {
		i, key := rng.IntN(len(ends)), number(rng.IntN(4000))
		var want record.Record
		for j := i; j >= 0 && want == nil; j-- {
			if r := writes[j]; r.Kind() == record.Put && bytes.Equal(r.Key(), key) {
				want = r
			} else if r.Kind().Ranged() && (record.Spans{r.Span()}).Holds(key) {
				want = tombstone
			}
		}
		if got := table.Get(key, ends[i]); !bytes.Equal(got, want) {
			t.Fatalf("after commit %d, key %x has %q, want %q", i, key, got, want)
		}
	}
	if len(*table.sorted.Load()) > 0 {
		t.Error("Get has sorted the table")
	}
}

// BenchmarkHistory reads at random moments of histories of several lengths.
func BenchmarkHistory(b *testing.B) {
	key := number(1001)
	for _, kind := range []struct {
		name  string
		write func(int) []byte
		read  func(*Table, Pos)
	}{
		{"versions", overwrite, func(t *Table, at Pos) { t.Get([]byte("key"), at) }},
		{"ranges", deleteOne, func(t *Table, at Pos) { t.Get(key, at) }},
		{"snapshots", scatter, func(t *Table, at Pos) {
			for _, l := range t.Layers(at) {
				l.Rank(key)
			}
		}},
	} {
		for _, n := range []int{500, 500_000} {
			b.Run(fmt.Sprint(kind.name, "/", n), func(b *testing.B) {
				table, ends := history(n, kind.write)
				table.Layers(table.End())
				moments := make([]Pos, 10_000)
				for i := range moments {
					moments[i] = ends[i*7919%n]
					kind.read(table, moments[i])
				}
				for i := 0; b.Loop(); i++ {
					kind.read(table, moments[i%len(moments)])
				}
			})
		}
	}
}
