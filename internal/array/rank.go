package array

import (
	"sort"
	"sync/atomic"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// count returns the exact number of l's live records.
func (l Leaf) count() (int64, error) {
	p := l.page()
	if p.Debt == 0 {
		return int64(p.Count), nil
	}
	if n, ok := p.Cached.Count(p.Used); ok {
		return n, nil
	}
	_, o, err := l.Order()
	if err != nil {
		return 0, err
	}
	p.Cached.SetCount(p.Used, len(o.Offsets))
	return int64(len(o.Offsets)), nil
}

// prefixSums returns the n+1 running sums of count, and keeps them in kept.
func prefixSums(kept *atomic.Pointer[[]int64], n int, count func(int) (int64, error)) ([]int64, error) {
	if sums := kept.Load(); sums != nil {
		return *sums, nil
	}
	sums := make([]int64, n+1)
	for i := range n {
		c, err := count(i)
		if err != nil {
			return nil, err
		}
		sums[i+1] = sums[i] + c
	}
	kept.Store(&sums)
	return sums, nil
}

func (a *Array) pageRanks() ([]int64, error) {
	return prefixSums(a.ranks, len(a.fenced), func(k int) (int64, error) { return Leaf{a, k}.count() })
}

func (s *Set) arrayRanks() ([]int64, error) {
	return prefixSums(&s.ranks, len(s.Arrays), func(i int) (int64, error) {
		a := s.Arrays[i]
		if a.Totals.Debt == 0 {
			return a.Totals.Records, nil
		}
		sums, err := a.pageRanks()
		if err != nil {
			return 0, err
		}
		return sums[len(a.fenced)], nil
	})
}

// Rank returns how many keys lie below end, where nil is unbounded.
func (s *Set) Rank(end []byte) (int64, error) {
	arrays, err := s.arrayRanks()
	if err != nil {
		return 0, err
	}
	if end == nil || len(s.Arrays) == 0 {
		return arrays[len(s.Arrays)], nil
	}
	if len(end) == 0 {
		return 0, nil
	}
	l := s.Find(end)
	pages, err := l.array.pageRanks()
	if err != nil {
		return 0, err
	}
	b, o, err := l.Order()
	if err != nil {
		return 0, err
	}
	within, err := o.Rank(b, end)
	if err != nil {
		return 0, l.Damage(err)
	}
	return arrays[s.fences.find(end)] + pages[l.k] + int64(within), nil
}

// At returns the record of a rank and its leaf, or a nil record if there is none.
func (s *Set) At(rank int64) (Leaf, record.Record, error) {
	holder := func(sums []int64) int {
		i := sort.Search(len(sums), func(i int) bool { return sums[i] > rank }) - 1
		rank -= sums[i]
		return i
	}
	arrays, err := s.arrayRanks()
	if err != nil || rank < 0 || rank >= arrays[len(s.Arrays)] {
		return Leaf{}, nil, err
	}
	a := s.Arrays[holder(arrays)]
	pages, err := a.pageRanks()
	if err != nil {
		return Leaf{}, nil, err
	}
	l := Leaf{a, holder(pages)}
	b, o, err := l.Order()
	if err != nil {
		return Leaf{}, nil, err
	}
	if rank < int64(len(o.Offsets)) {
		if r := page.RecordAt(b, o.Offsets[rank]); r != nil {
			return l, r, nil
		}
	}
	return Leaf{}, nil, l.Damage(page.ErrMalformed)
}
