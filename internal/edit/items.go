package edit

import (
	"bytes"
	"sort"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/internal/record"
)

// sized shows items to the planner.
type sized []page.Item

func (s sized) Len() int         { return len(s) }
func (s sized) Key(i int) []byte { return s[i].Record.Key() }

func (s sized) At(i int) plan.Record {
	r := s[i].Record
	return plan.Record{Age: s[i].Age, Cost: page.Cost(r), Large: int64(r.Ref().Length)}
}

func isTombstone(it page.Item) bool { return it.Record.Kind() == record.Delete }

// countBelow returns how many items lie below end, where nil is unbounded.
func countBelow(items []page.Item, end []byte) int {
	if end == nil {
		return len(items)
	}
	// Gallop, since the answer is mostly small and each key is a cache miss.
	lo, hi := 0, 1
	for hi <= len(items) && bytes.Compare(items[hi-1].Record.Key(), end) < 0 {
		lo, hi = hi, 2*hi
	}
	rest := items[lo:min(hi-1, len(items))]
	return lo + sort.Search(len(rest), func(i int) bool { return bytes.Compare(rest[i].Record.Key(), end) >= 0 })
}

func costOf(items []page.Item) (n int64) {
	for _, it := range items {
		n += int64(page.Cost(it.Record))
	}
	return n
}

// overlay appends the merge of two sorted lists, in which newer wins.
func overlay(dst, older, newer []page.Item) []page.Item {
	for i, it := range newer {
		if len(older) == 0 {
			return append(dst, newer[i:]...)
		}
		key := it.Record.Key()
		n := countBelow(older, key)
		dst = append(append(dst, older[:n]...), it)
		if older = older[n:]; len(older) > 0 && bytes.Equal(older[0].Record.Key(), key) {
			older = older[1:]
		}
	}
	return append(dst, older...)
}

// pageSizeFor returns the least page size, from size up, that suits items.
func pageSizeFor(items []page.Item, size int) int {
	for _, it := range items {
		for page.Cost(it.Record) > size/4 {
			size *= 2
		}
	}
	return size
}
