package arrayfile

import (
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"
	"testing"
)

func TestEachOverlapsItsCallsAndGoesOnAfterAFailure(t *testing.T) {
	const atOnce = 3
	var calls [10]atomic.Int32
	var first sync.WaitGroup
	first.Add(atOnce)
	err := Each([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, atOnce, func(i int) error {
		if calls[i].Add(1); i < atOnce {
			first.Done()
			first.Wait()
		}
		return map[int]error{1: fs.ErrClosed, 8: fs.ErrPermission}[i]
	})
	if !errors.Is(err, fs.ErrClosed) || !errors.Is(err, fs.ErrPermission) {
		t.Errorf("got %v", err)
	}
	for i := range calls {
		if n := calls[i].Load(); n != 1 {
			t.Errorf("item %d had %d calls", i, n)
		}
	}
	if err := Each(nil, atOnce, func(int) error { return fs.ErrInvalid }); err != nil {
		t.Errorf("no items gave %v", err)
	}
}
