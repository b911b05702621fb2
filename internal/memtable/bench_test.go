package memtable

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/lladb/db/internal/record"
)

func series(source, time int) []byte {
	key := fmt.Appendf(nil, "region-%02d/host-%05d/sensor/cpu-load/", source%7, source)
	return binary.BigEndian.AppendUint64(key, 1e18+uint64(time)*1000)
}

// keyShapes make the i'th key of a workload.
var keyShapes = []struct {
	name  string
	value int
	key   func(rng *rand.Rand, i int) []byte
}{
	{"random", 100, func(rng *rand.Rand, _ int) []byte {
		return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, rng.Uint64()), rng.Uint64())
	}},
	{"metrics", 8, func(_ *rand.Rand, i int) []byte { return series(i%50_000, i/50_000) }},
	{"events", 100, func(rng *rand.Rand, i int) []byte { return series(rng.IntN(1000), i) }},
	{"postings", 0, func(rng *rand.Rand, i int) []byte {
		word := fmt.Appendf(nil, "word%x\x00", rng.Uint64N(2<<rng.IntN(16)))
		return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(word, uint32(i/2000)), uint32(i%2000*6))
	}},
	{"long", 0, func(rng *rand.Rand, _ int) []byte { return fmt.Append([]byte(strings.Repeat("x", 2000)), rng.Int()) }},
}

// BenchmarkFullBuffer fills a table of the default size, and sorts it as a flush does.
func BenchmarkFullBuffer(b *testing.B) {
	const size = 32 << 20
	for _, shape := range keyShapes {
		rng, value, full := rand.New(rand.NewPCG(1, 1)), make([]byte, shape.value), New(nil, size)
		var batches [][]byte
		for i := 0; full.Size() < size; {
			var batch []byte
			for end := i + 100; i < end; i++ {
				batch = record.Append(batch, record.Put, shape.key(rng, i), value)
			}
			batches = append(batches, batch)
			full.Apply(batch)
		}
		run := func(name string, work func()) {
			b.Run(shape.name+"/"+name, func(b *testing.B) {
				for b.Loop() {
					work()
				}
				b.ReportMetric(float64(b.Elapsed())/float64(int64(b.N)*full.Stats().Entries), "ns/record")
			})
		}
		run("apply", func() {
			table := New(full, size)
			for _, batch := range batches {
				table.Apply(batch)
			}
		})
		run("sort", func() { sortPoints(*full.arena.Load(), 0, full.End()) })
	}
}
