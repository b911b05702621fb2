package pagecache

import (
	"sync/atomic"

	"github.com/lladb/db/internal/page"
)

// Entry is what is known about the bytes in one slot. A page only grows, so all its
// versions share one Entry. The zero value knows nothing.
type Entry struct {
	index    atomic.Pointer[page.Index]
	order    atomic.Pointer[page.Order]
	verified atomic.Uint64 // a length, and the checksum found at that length
	counted  atomic.Uint64 // a length, and the live records at that length
	recent   atomic.Bool
	place    int32 // 1 more than its index in the ring; guarded by Cache.mu
}

// Index returns the cached hash index, which may be of another length, or nil.
func (e *Entry) Index() *page.Index { return e.index.Load() }

// Order returns the cached key order, which may be of another length, or nil.
func (e *Entry) Order() *page.Order { return e.order.Load() }

// Verified returns how much of the page has been verified, and the checksum at that length.
func (e *Entry) Verified() (length, sum uint32) {
	v := e.verified.Load()
	return uint32(v >> 32), uint32(v)
}

// SetVerified records that length bytes have the checksum sum, unless more are known.
func (e *Entry) SetVerified(length, sum uint32) {
	if old := e.verified.Load(); uint32(old>>32) < length {
		e.verified.CompareAndSwap(old, uint64(length)<<32|uint64(sum))
	}
}

// ClearVerified makes the next reader verify the whole page.
func (e *Entry) ClearVerified() { e.verified.Store(0) }

// Count returns the live records in the first length bytes, if they have been counted.
func (e *Entry) Count(length uint32) (n int64, ok bool) {
	v := e.counted.Load()
	return int64(uint32(v)), uint32(v>>32) == length
}

// SetCount records that the first length bytes have n live records.
func (e *Entry) SetCount(length uint32, n int) { e.counted.Store(uint64(length)<<32 | uint64(n)) }

// Beyond reports whether e knows of bytes past a length, as an abandoned edit leaves it.
func (e *Entry) Beyond(length uint32) bool {
	verified, _ := e.Verified()
	x := e.Index()
	return verified > length || x != nil && x.Covered() > length
}

func (e *Entry) touch() {
	if !e.recent.Load() {
		e.recent.Store(true)
	}
}

func (e *Entry) size() (n int64) {
	if x := e.index.Load(); x != nil {
		n += int64(x.Size())
	}
	if o := e.order.Load(); o != nil {
		n += int64(o.Size())
	}
	return n
}
