package stripe

import (
	"sync"
	"sync/atomic"
	"testing"
)

func TestGoroutinesSpreadOutAndLoseNoCount(t *testing.T) {
	const goroutines, adds = 64, 1000
	var c Counter
	var alive, done sync.WaitGroup
	alive.Add(goroutines)
	var cells [goroutines]*atomic.Int64
	for g := range goroutines {
		done.Go(func() {
			cells[g] = c.Cell()
			for range adds {
				c.Add()
			}
			alive.Done()
			alive.Wait() // so that no other inherits this stack
		})
	}
	done.Wait()
	if got := c.Sum(); got != goroutines*adds {
		t.Errorf("the sum is %d, want %d", got, goroutines*adds)
	}
	used := map[*atomic.Int64]bool{}
	for _, cell := range cells {
		used[cell] = true
	}
	if len(used) < len(c)/4 {
		t.Errorf("%d goroutines use %d of %d cells", goroutines, len(used), len(c))
	}
}
