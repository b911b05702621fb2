package arrayfile

import (
	"errors"
	"sync"
	"sync/atomic"
)

// Each calls do for every item, with so many calls under way at once. It is for syncs and
// removals, which mostly wait for the disk to answer.
func Each[T any](items []T, atOnce int, do func(T) error) error {
	var next atomic.Int64
	errs := make([]error, len(items))
	work := func() {
		for i := next.Add(1); i <= int64(len(items)); i = next.Add(1) {
			errs[i-1] = do(items[i-1])
		}
	}
	var others sync.WaitGroup
	for range min(atOnce, len(items)) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
	return errors.Join(errs...)
}
