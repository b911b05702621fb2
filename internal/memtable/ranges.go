package memtable

import (
	"bytes"
	"slices"
	"sort"
	"sync/atomic"

	"github.com/lladb/db/internal/record"
)

// To ask whether any of a run of range deletes covers a key, the run is cut into a
// logarithmic number of aligned blocks, whose lengths are minBlock times a power of
// blockRatio. A block's spans are united when it is first asked.
const minBlock, blockRatio = 8, 4

type rangeDelete struct {
	pos Pos
	// block is the union of the block whose middle this is. No two blocks share one.
	block atomic.Pointer[record.Spans]
}

// rangesIn returns where the range deletes in [from, to) start and end among ranges.
func rangesIn(ranges []*rangeDelete, from, to Pos) (lo, hi int) {
	rank := func(pos Pos) int {
		if n := len(ranges); n == 0 || ranges[n-1].pos < pos {
			return n
		}
		return sort.Search(len(ranges), func(i int) bool { return ranges[i].pos >= pos })
	}
	return rank(from), rank(to)
}

// deleted reports whether a range delete in [from, to) covers key.
func (t *Table) deleted(key []byte, from, to Pos) bool {
	ranges := t.ranges.load()
	arena := *t.arena.Load()
	for lo, hi := rangesIn(ranges, from, to); lo < hi; {
		n := 1
		for size := minBlock; hi&(size-1) == 0 && hi-size >= lo; size *= blockRatio {
			n = size
		}
		if hi -= n; covers(arena, ranges[hi:hi+n], key) {
			return true
		}
	}
	return false
}

// covers reports whether one range delete, or one block of them, covers key.
func covers(arena []byte, block []*rangeDelete, key []byte) bool {
	middle := block[len(block)/2]
	if len(block) == 1 {
		span := record.First(arena[middle.pos:]).Span()
		return bytes.Compare(span.Start, key) <= 0 && record.Below(key, span.End)
	}
	spans := middle.block.Load()
	if spans == nil {
		spans = unite(arena, block)
		middle.block.Store(spans)
	}
	// Deletes that are near in time tend to be near in keys, so most keys lie outside them all.
	all := *spans
	return bytes.Compare(all[0].Start, key) <= 0 && record.Below(key, all[len(all)-1].End) && all.Holds(key)
}

func unite(arena []byte, block []*rangeDelete) *record.Spans {
	spans := make(record.Spans, len(block))
	for i, r := range block {
		spans[i] = record.First(arena[r.pos:]).Span()
	}
	slices.SortFunc(spans, func(a, b record.Span) int { return bytes.Compare(a.Start, b.Start) })
	spans = spans[:1].Union(spans[1:]) // which joins those that overlap, in either list
	return &spans
}
