//go:build !linux

package vfs

func newBuffer(size int64) (*buffer, error) { return heapBuffer(size) }

func (b *buffer) zero(off, end int64) { clear(b.part(off, end)) }
