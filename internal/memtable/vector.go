package memtable

import "sync/atomic"

// vector is an append-only slice, for one writer and any number of readers.
type vector[T any] struct {
	items atomic.Pointer[[]T] // grows by being copied, before length does
	n     atomic.Uint32
}

func (v *vector[T]) load() []T {
	if n := v.n.Load(); n > 0 {
		return (*v.items.Load())[:n]
	}
	return nil
}

// push appends item, and returns its index.
func (v *vector[T]) push(item T) uint32 {
	items := v.load()
	n := len(items)
	if n == cap(items) {
		grown := make([]T, max(4, 2*n))
		copy(grown, items)
		v.items.Store(&grown)
		items = grown
	}
	items[:n+1][n] = item
	return v.n.Add(1) - 1
}
