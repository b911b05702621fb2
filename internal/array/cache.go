package array

import (
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/stripe"
)

const (
	// pageCost is the memory that a page takes when nothing of it is cached. It is in
	// the current set, the durable one, and often one between.
	pageCost = 320
	// A full cache takes in one directory for this many misses. Building one costs
	// as much as several lookups without it.
	admitEvery = 64
)

// memo is what is known about the bytes in one slot. A page only grows, so all its
// versions share one memo.
type memo struct {
	index    atomic.Pointer[page.Index]
	order    atomic.Pointer[page.Order]
	verified atomic.Uint64 // a length, and the checksum found at that length
	counted  atomic.Uint64 // a length, and the live records at that length
	recent   atomic.Bool
	place    int32 // 1 more than its index in the ring; guarded by cache.mu
}

func (m *memo) touch() {
	if !m.recent.Load() {
		m.recent.Store(true)
	}
}

// beyond reports whether m knows of bytes past a length, as an abandoned edit leaves it.
func (m *memo) beyond(used uint32) bool {
	x := m.index.Load()
	return uint32(m.verified.Load()>>32) > used || x != nil && x.Covered() > used
}

func (m *memo) size() (n int64) {
	if x := m.index.Load(); x != nil {
		n += int64(x.Size())
	}
	if o := m.order.Load(); o != nil {
		n += int64(o.Size())
	}
	return n
}

// cache bounds the memory of slot directories. Readers find those through pages,
// with no lock. Eviction is by the CLOCK algorithm.
type cache struct {
	budget       int64
	used         atomic.Int64 // by directories
	fixed        atomic.Int64 // by pages
	lent         atomic.Int64 // to flushes
	hits, misses stripe.Counter

	mu   sync.Mutex
	ring []*memo // guarded by mu
	hand int     // guarded by mu
}

func (c *cache) chargePages(n int64) { c.fixed.Store(min(n*pageCost, c.budget/2)) }

func (c *cache) room() int64 { return c.budget - c.fixed.Load() - c.lent.Load() - c.used.Load() }

// roomy reports whether directories can be kept without pushing others out.
func (c *cache) roomy() bool { return c.room() > c.budget/32 }

// miss counts a miss, and reports whether to cache the missing directory.
func (c *cache) miss() bool { return c.misses.Add()%admitEvery == 0 || c.roomy() }

// put caches the directories that are not nil, unless m has longer ones.
func (c *cache) put(m *memo, x *page.Index, o *page.Order) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := m.size()
	if old := m.index.Load(); x != nil && (old == nil || old.Covered() <= x.Covered()) {
		m.index.Store(x)
	}
	if old := m.order.Load(); o != nil && (old == nil || old.Covered != o.Covered) {
		m.order.Store(o)
	}
	c.used.Add(m.size() - before)
	if m.touch(); m.place == 0 {
		c.ring = append(c.ring, m)
		m.place = int32(len(c.ring))
	}
	c.trim()
}

// Lend sets how much of the cache's memory flushes may have, which is at most 40%.
func (s *Store) Lend(bytes int64) {
	c := &s.cache
	c.lent.Store(min(bytes, c.budget*2/5))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trim()
}

func (c *cache) trim() {
	for spared := 0; c.room() < 0 && len(c.ring) > 0; {
		c.hand = (c.hand + 1) % len(c.ring)
		if victim := c.ring[c.hand]; victim.recent.Swap(false) && spared < len(c.ring) {
			spared++
		} else {
			c.evict(victim)
		}
	}
}

// drop forgets the directories of m, which may be nil.
func (c *cache) drop(m *memo) {
	if m == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if m.place != 0 {
		c.evict(m)
	}
}

func (c *cache) evict(m *memo) {
	c.used.Add(-m.size())
	m.index.Store(nil)
	m.order.Store(nil)
	n := len(c.ring) - 1
	c.ring[m.place-1], c.ring[n].place = c.ring[n], m.place
	c.ring[n], m.place = nil, 0
	c.ring = c.ring[:n]
}

func (c *cache) clear() {
	for len(c.ring) > 0 {
		c.drop(c.ring[0])
	}
}

// CacheStats returns the cache's size in bytes, and how often it had a directory
// that a read wanted.
func (s *Store) CacheStats() (size, hits, misses int64) {
	return s.cache.used.Load() + s.cache.fixed.Load(), s.cache.hits.Sum(), s.cache.misses.Sum()
}
