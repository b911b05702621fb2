package view

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/memtable"
)

// A writer installs arrays n and then publishes position n, as a Load and a Put do.
func TestViewNeverHasAWriteWithoutTheLoadBeforeIt(t *testing.T) {
	table := memtable.New(nil, 0)
	s := NewSource([]*memtable.Table{table}, new(array.Set))
	var done atomic.Bool
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for !done.Load() {
				var v View
				if err := s.Open(&v); err != nil || uint64(v.at) > v.Arrays().Gen {
					t.Errorf("position %d over arrays %d: %v", v.at, v.Arrays().Gen, err)
					return
				}
				_ = v.Release() // the source stays open
			}
		})
	}
	for n := range uint32(20_000) {
		s.Install(&array.Set{Gen: uint64(n)}, false)
		table.Publish(n)
	}
	done.Store(true)
	readers.Wait()
}
