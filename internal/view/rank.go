package view

import (
	"bytes"
	"runtime/debug"
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

// stack is layers, oldest first, over arrays. The arrays know their counts, and
// each layer remembers how it changes the count of what lies beneath it.
type stack struct {
	layers []*memtable.Layer
	arrays *array.Set
	view   *View
}

// withStack calls f, which returns the keys that its result depends on. Counting guesses at
// damaged pages, so that damage fails only the counts that reach it.
func (v *View) withStack(f func(stack) (record.Span, error)) (err error) {
	if err := v.enter(); err != nil {
		return err
	}
	defer v.leave()
	defer v.state.arrays.Guard(debug.SetPanicOnFault(true), &err)
	s := stack{v.appendLayers(nil), v.state.arrays, v}
	const maxTries = 8
	for range maxTries {
		guesses := s.arrays.Guesses()
		span, err := f(s)
		if damage := s.doubted(span); damage != nil {
			return damage
		} else if s.arrays.Guesses() == guesses {
			return err
		}
	}
	return format.Corrupt("", 0, "the disk keeps changing its answers")
}

// doubted returns some damage in span that no layer has deleted, or nil.
func (s stack) doubted(span record.Span) error {
	for _, d := range s.arrays.Doubted(span) {
		left := record.Spans{d.Span().Clip(span)}
		for _, l := range s.layers {
			for _, deleted := range l.Deleted.Within(d.Span()) {
				left = left.Without(deleted)
			}
		}
		if len(left) > 0 {
			return d
		}
	}
	return nil
}

// Count returns how many keys lie in span.
func (v *View) Count(span record.Span) (n int64, err error) {
	if span.Empty() {
		span = record.Span{End: []byte{}}
	}
	err = v.withStack(func(s stack) (_ record.Span, err error) {
		n, err = s.count(span)
		return span, err
	})
	if err != nil {
		return 0, err
	}
	return n, nil
}

// At returns a copy of the key and value of a rank.
func (v *View) At(rank int64) (key, value []byte, err error) {
	err = v.withStack(func(s stack) (record.Span, error) {
		leaf, r, err := s.at(rank)
		if err != nil {
			return record.Span{}, err
		}
		e, err := entryOf(leaf, r.Key(), r, v.Now, true)
		if err != nil {
			return record.Span{}, err
		}
		key, value = append([]byte{}, r.Key()...), e.Value
		return record.Span{End: key}, nil
	})
	if err != nil {
		return nil, nil, err
	}
	return key, value, nil
}

// pop returns the newest layer, and what lies beneath it.
func (s stack) pop() (*memtable.Layer, stack) {
	n := len(s.layers) - 1
	return s.layers[n], stack{s.layers[:n], s.arrays, s.view}
}

func (s stack) count(span record.Span) (int64, error) {
	if span.Empty() {
		return 0, nil
	}
	hi, err := s.rank(span.End)
	if err != nil || len(span.Start) == 0 {
		return hi, err
	}
	lo, err := s.rank(span.Start)
	if err != nil {
		return 0, err
	}
	return hi - lo, nil
}

// rank returns how many keys lie below end, where nil is unbounded.
func (s stack) rank(end []byte) (int64, error) {
	if len(s.layers) == 0 {
		return s.arrays.Rank(end, s.view.Now)
	}
	l, below := s.pop()
	deltas, err := below.deltas(l)
	if err != nil {
		return 0, err
	}
	added, whole := int64(deltas.Points[l.RankEnd(end)]), len(l.Deleted)
	if end != nil {
		// Inside a deleted span, what lies beneath counts only up to the span's start.
		if whole = l.Deleted.After(end); whole < len(l.Deleted) && bytes.Compare(l.Deleted[whole].Start, end) < 0 {
			end = append([]byte{}, l.Deleted[whole].Start...)
		}
	}
	n, err := below.rank(end)
	return n - deltas.Spans[whole] + added, err
}

// buffered returns the layers' word on key: its live record, or the zero Record. ok is false
// if they leave it to the arrays.
func (s stack) buffered(key []byte) (_ page.Record, ok bool) {
	for _, l := range slices.Backward(s.layers) {
		if r := l.Get(key); r != nil && r.Live(s.view.Now) {
			return value.FromCommit(r, 0), true
		} else if r != nil || l.Deleted.Holds(key) {
			return page.Record{}, true
		}
	}
	return page.Record{}, false
}

// at returns the record of a rank, or the zero Record.
//
// It finds the last place, at or before that record, where any layer has a say: a
// key, or the end of a deleted span. From there on only the arrays count.
func (s stack) at(rank int64) (array.Leaf, page.Record, error) {
	total, err := s.rank(nil)
	if err != nil || rank < 0 || rank >= total {
		return array.Leaf{}, page.Record{}, err
	}
	from := []byte{}
	// advance searches n ascending keys, of which a nil one is unbounded.
	advance := func(n int, key func(int) []byte) {
		for lo := 0; lo < n && err == nil; {
			mid := (lo + n) / 2
			var r int64
			if r, err = s.rank(key(mid)); r > rank {
				n = mid
			} else if lo = mid + 1; bytes.Compare(key(mid), from) > 0 {
				from = key(mid)
			}
		}
	}
	for _, l := range s.layers {
		advance(l.Len(), l.Key)
		advance(len(l.Deleted), func(i int) []byte { return l.Deleted[i].End })
	}
	if err != nil {
		return array.Leaf{}, page.Record{}, err
	}
	if r, ok := s.buffered(from); ok {
		if n, err := s.rank(from); err != nil || r.Kind() != 0 && n == rank {
			return array.Leaf{}, r, err
		}
		from = append(slices.Clip(from), 0)
	}
	all, err := s.rank(from)
	if err != nil {
		return array.Leaf{}, page.Record{}, err
	}
	stored, err := s.arrays.Rank(from, s.view.Now)
	if err != nil {
		return array.Leaf{}, page.Record{}, err
	}
	return s.arrays.At(stored+rank-all, s.view.Now)
}
