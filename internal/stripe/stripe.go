// Package stripe spreads a hot counter over cache lines, so that goroutines on
// different processors seldom write to the same one.
package stripe

import (
	"sync/atomic"
	"unsafe"
)

const bits = 5

// Counter is a sum of cells. The zero value is ready.
type Counter [1 << bits]struct {
	n atomic.Int64
	_ [56]byte
}

// Cell returns the cell that suits the calling goroutine, judged by where its
// stack lies.
func (c *Counter) Cell() *atomic.Int64 {
	var onStack byte
	return &c[uint64(uintptr(unsafe.Pointer(&onStack))>>11)*0x9e3779b97f4a7c15>>(64-bits)].n
}

// Add adds one, and returns the new value of the cell that took it.
func (c *Counter) Add() int64 { return c.Cell().Add(1) }

// Sum adds up the cells, one after another.
func (c *Counter) Sum() (n int64) {
	for i := range c {
		n += c[i].n.Load()
	}
	return n
}
