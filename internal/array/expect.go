package array

import (
	"bytes"
	"slices"
	"sort"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

const (
	// A longer sample is thinned to this many keys, and these many bytes.
	maxExpected, maxExpectedBytes = 1 << 16, 4 << 20
	// An expectation is dropped after this many flushes in a row that do not bear it out.
	patience = 64
	// It is trusted for at most this many times the bytes that have borne it out.
	maxTrust = 64
)

// expectation is the caller's sample of keys to come. It gets room only while
// flushes bear it out. Once stored, it is the editor's own.
type expectation struct {
	keys    [][]byte // those yet to arrive, in order
	due     [][]byte // the same, before the present flush
	first   []byte   // with last, the range of the whole sample
	last    []byte
	matched int     // keys of the sample that have arrived
	arrived int64   // bytes that have landed in the range
	each    float32 // the bytes that each key stands for, or 0 while unproven
	doubts  int
}

// Expect replaces the sample of keys to come.
func (s *Store) Expect(sample [][]byte) {
	size := 0
	for _, key := range sample {
		size += len(key)
	}
	x := new(expectation)
	for i := 0; i < len(sample); i += 1 + max(len(sample)/maxExpected, size/maxExpectedBytes) {
		if len(sample[i]) <= record.MaxKey {
			x.keys = append(x.keys, append([]byte{}, sample[i]...))
		}
	}
	if len(x.keys) == 0 {
		s.expected.Store(nil)
		return
	}
	slices.SortFunc(x.keys, bytes.Compare)
	x.keys = slices.CompactFunc(x.keys, bytes.Equal)
	x.first, x.last = x.keys[0], x.keys[len(x.keys)-1]
	s.expected.Store(x)
}

// within returns the expected keys in span, and the bytes that each stands for. x may be nil.
func (x *expectation) within(span record.Span) ([][]byte, float32) {
	if x == nil || x.each == 0 {
		return nil, 0
	}
	lo, _ := slices.BinarySearchFunc(x.keys, span.Start, bytes.Compare)
	keys := x.keys[lo:]
	return keys[:sort.Search(len(keys), func(i int) bool { return !record.Below(keys[i], span.End) })], x.each
}

// observe tests the expectation against a flush, and estimates how much is to come.
// If one in ten arriving keys is in the sample, each key left stands for ten. If
// none is, but the arrivals are spread like the sample, several times as many follow.
func (s *Store) observe(items []page.Item, target int64) {
	x := s.expected.Load()
	if x == nil {
		return
	}
	items = items[countBelow(items, x.first):countBelow(items, append(slices.Clip(x.last), 0))]
	matched, alike := x.compare(items)
	if x.each = 0; matched == 0 && !alike || len(x.keys) == 0 {
		if x.doubts++; x.doubts > patience || len(x.keys) == 0 {
			s.expected.CompareAndSwap(x, nil)
		}
		return
	}
	x.doubts, x.matched = 0, x.matched+matched
	for _, it := range items {
		x.arrived += int64(min(page.Cost(it.Record), s.cfg.PageSize/4))
	}
	coming := 8 * x.arrived
	if x.matched > 0 {
		coming = x.arrived / int64(x.matched) * int64(len(x.keys))
	}
	x.each = float32(min(coming, maxTrust*x.arrived, 16*target)) / float32(len(x.keys))
}

// compare drops the keys that are among items and counts them. It also reports
// whether items are spread over the sample's quantiles as the sample is.
func (x *expectation) compare(items []page.Item) (matched int, alike bool) {
	const quantiles, minItems, minOverlap = 8, 32, 0.7
	var counts [quantiles]int
	total, n, kept := len(items), len(x.keys), make([][]byte, 0, len(x.keys))
	for i, key := range x.keys {
		below := countBelow(items, key)
		counts[i*quantiles/n] += below
		if items = items[below:]; len(items) > 0 && bytes.Equal(items[0].Record.Key(), key) {
			matched++
		} else {
			kept = append(kept, key)
		}
	}
	x.due, x.keys = x.keys, kept
	overlap := 0
	for _, c := range counts {
		overlap += min(c, total/quantiles)
	}
	return matched, total >= minItems && float64(overlap) >= minOverlap*float64(total)
}
