package memtable

import (
	"bytes"
	"math/bits"
	"slices"
	"sync"

	"github.com/lladb/db/internal/record"
)

// sortKey is a record's place in the sort: eight bytes of its key at a time.
type sortKey struct {
	hint   uint64
	pos    Pos
	length uint32 // of the key; shadowed once a newer record of it is found
}

const (
	shadowed = 1<<32 - 1
	// Insertion sort beats another radix pass on this few keys.
	fewKeys = 24
)

type sorter struct {
	arena       []byte
	keys, spare []sortKey
}

var sorters = sync.Pool{New: func() any { return new(sorter) }}

// sortPoints returns the position of the newest record of each key in
// [from, to), in key order.
func sortPoints(arena []byte, from, to Pos) []Pos {
	s := sorters.Get().(*sorter)
	defer sorters.Put(s)
	s.arena, s.keys = arena, s.keys[:0]
	var h hinter
	for pos := from; pos < to; {
		b := arena[pos:]
		key, value, end := record.Bounds(b)
		s.keys = append(s.keys, sortKey{h.next(b[key:value]), pos, uint32(value - key)})
		pos += Pos(end)
	}
	s.spare = slices.Grow(s.spare[:0], len(s.keys))[:len(s.keys)]
	s.sort(s.keys, s.settle(s.keys, &h, 0))
	s.arena = nil
	points := make([]Pos, 0, len(s.keys))
	for _, k := range s.keys {
		if k.length != shadowed {
			points = append(points, k.pos)
		}
	}
	return points
}

// sort orders keys that share their first depth bytes and whose hints hold the
// next eight. It is stable, so of equal keys the newest comes last.
func (s *sorter) sort(keys []sortKey, depth int) {
	s.sortHints(keys)
	for len(keys) > 1 {
		n := 1
		for n < len(keys) && keys[n].hint == keys[0].hint {
			n++
		}
		if n > 1 {
			s.breakTies(keys[:n], depth+8)
		}
		keys = keys[n:]
	}
}

// breakTies orders keys that agree up to depth, counting the padding of those
// that end sooner. Those come first, shortest first.
func (s *sorter) breakTies(keys []sortKey, depth int) {
	short := 0
	for i := range keys {
		keys[i].hint = min(uint64(keys[i].length), uint64(depth)+1)
		if int(keys[i].length) <= depth {
			short++
		}
	}
	if short > 0 {
		s.sortHints(keys)
	}
	for i := 0; i+1 < short; i++ {
		if keys[i].hint == keys[i+1].hint {
			keys[i].length = shadowed
		}
	}
	if long := keys[short:]; len(long) > 1 {
		// The keys lie far apart. This loop only fetches them: with no branch on their
		// bytes, the processor waits for many at once.
		for i := range long {
			long[i].hint = uint64(s.arena[long[i].pos] + s.arena[long[i].pos+long[i].length])
		}
		var h hinter
		for i := range long {
			long[i].hint = h.next(s.key(long[i])[depth:])
		}
		s.sort(long, s.settle(long, &h, depth))
	}
}

func (s *sorter) key(k sortKey) []byte { return record.KeyOf(s.arena[k.pos:]) }

// hinter takes the hints of keys from past the prefix that they all share, and finds
// that prefix on the way. So a prefix of any length costs one look at each key.
type hinter struct {
	prefix []byte // of the keys so far
	seen   int
	stale  int // so many of the first hints were taken past a longer prefix
}

func (h *hinter) next(key []byte) uint64 {
	if h.seen == 0 {
		h.prefix = key
	} else if len(h.prefix) > 0 && !bytes.HasPrefix(key, h.prefix) {
		h.prefix, h.stale = key[:record.Shared(key, h.prefix)], h.seen
	}
	h.seen++
	return record.Hint(key, len(h.prefix))
}

// settle takes the stale hints again, of keys that h was given from depth on. It
// returns the depth of all the hints.
func (s *sorter) settle(keys []sortKey, h *hinter, depth int) int {
	depth += len(h.prefix)
	for i := range keys[:h.stale] {
		keys[i].hint = record.Hint(s.key(keys[i]), depth)
	}
	return depth
}

// sortHints is a stable radix sort, from the highest bit in which hints differ.
func (s *sorter) sortHints(keys []sortKey) {
	if len(keys) <= fewKeys {
		for i := 1; i < len(keys); i++ {
			k, j := keys[i], i
			for ; j > 0 && keys[j-1].hint > k.hint; j-- {
				keys[j] = keys[j-1]
			}
			keys[j] = k
		}
		return
	}
	var differ, descents uint64
	for i := 1; i < len(keys); i++ {
		differ |= keys[i].hint ^ keys[0].hint
		_, borrow := bits.Sub64(keys[i].hint, keys[i-1].hint, 0)
		descents += borrow
	}
	if descents == 0 {
		return
	}
	shift := max(0, bits.Len64(differ)-8)
	var next [256]uint32
	for _, k := range keys {
		next[byte(k.hint>>shift)]++
	}
	var total uint32
	for b, n := range next {
		next[b], total = total, total+n
	}
	for _, k := range keys {
		b := byte(k.hint >> shift)
		s.spare[next[b]] = k
		next[b]++
	}
	copy(keys, s.spare)
	var start uint32
	for _, end := range next {
		if end-start > 1 {
			s.sortHints(keys[start:end])
		}
		start = end
	}
}
