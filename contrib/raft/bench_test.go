package lladbraft

import (
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	raftbench "github.com/hashicorp/raft/bench"
)

// compare runs one of Raft's own benchmarks on both stores. Both sync every write.
func compare[S any](b *testing.B, bench func(*testing.B, S)) {
	b.Run("lladb", func(b *testing.B) {
		run(b, bench, NewStore(open(b, b.TempDir(), nil)))
	})
	b.Run("boltdb", func(b *testing.B) {
		s, err := raftboltdb.NewBoltStore(filepath.Join(b.TempDir(), "raft.db"))
		must(b, err)
		b.Cleanup(func() { must(b, s.Close()) })
		run(b, bench, s)
	})
}

func run[S any](b *testing.B, bench func(*testing.B, S), store raft.LogStore) {
	b.ResetTimer()
	bench(b, store.(S))
	b.StopTimer()
}

func BenchmarkFirstIndex(b *testing.B)  { compare(b, raftbench.FirstIndex) }
func BenchmarkLastIndex(b *testing.B)   { compare(b, raftbench.LastIndex) }
func BenchmarkGetLog(b *testing.B)      { compare(b, raftbench.GetLog) }
func BenchmarkStoreLog(b *testing.B)    { compare(b, raftbench.StoreLog) }
func BenchmarkStoreLogs(b *testing.B)   { compare(b, raftbench.StoreLogs) }
func BenchmarkDeleteRange(b *testing.B) { compare(b, raftbench.DeleteRange) }
func BenchmarkSet(b *testing.B)         { compare(b, raftbench.Set) }
func BenchmarkGet(b *testing.B)         { compare(b, raftbench.Get) }
func BenchmarkSetUint64(b *testing.B)   { compare(b, raftbench.SetUint64) }
func BenchmarkGetUint64(b *testing.B)   { compare(b, raftbench.GetUint64) }
