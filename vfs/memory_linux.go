package vfs

import (
	"math"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// A file of this length or more lies outside Go's heap, where its holes take no memory
// and do not put off the next garbage collection.
const offHeap = 256 << 10

func newBuffer(size int64) (*buffer, error) {
	if size < offHeap {
		return heapBuffer(size)
	}
	const growth = 2 + 2*(math.MaxInt>>62) // addresses are cheap where they have 64 bits
	if size > math.MaxInt/growth {
		return nil, errNoMemory
	}
	data, err := unix.Mmap(-1, 0, int(size*growth), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil, err
	}
	_ = unix.Madvise(data, unix.MADV_NOHUGEPAGE) // a huge page would fill the holes; only advice
	unmap := func(data []byte) { _ = unix.Munmap(data) }
	b := &buffer{data: data}
	cleanup := runtime.AddCleanup(b, unmap, data)
	b.release = func() {
		cleanup.Stop()
		unmap(data)
	}
	return b, nil
}

// zero clears a range, and gives its whole pages back to the system.
func (b *buffer) zero(off, end int64) {
	page := int64(os.Getpagesize())
	first, last := (min(off, int64(len(b.data)))+page-1)/page*page, min(end, int64(len(b.data)))/page*page
	if b.release != nil && first < last && unix.Madvise(b.data[first:last], unix.MADV_DONTNEED) == nil {
		clear(b.part(off, first))
		off = last
	}
	clear(b.part(off, end))
}
