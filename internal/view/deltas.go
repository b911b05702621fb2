package view

import (
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
)

// deltas returns how l, laid on s, changes the number of keys at the view's time.
//
// The layer remembers the answer for the latest time, and a view of an earlier time its
// own. An answer leads to any later one without a lookup, but to no earlier one: the
// arrays may have dropped what was due.
func (s stack) deltas(l *memtable.Layer) (d *memtable.Deltas, err error) {
	now, shared := s.view.Now, l.Deltas.Load()
	if shared != nil && shared.Now == now {
		return shared, nil
	} else if own, ok := s.view.deltas.Load(l); ok && own.(*memtable.Deltas).Now == now {
		return own.(*memtable.Deltas), nil
	}
	if shared != nil && shared.First.Now <= now {
		d = shared.First.At(now)
	} else if d, err = s.pointDeltas(l); err != nil {
		return nil, err
	}
	d.Spans = make([]int64, len(l.Deleted)+1)
	for i, span := range l.Deleted {
		n, err := s.count(span)
		if err != nil {
			return nil, err
		}
		d.Spans[i+1] = d.Spans[i] + n
	}
	if shared != nil && shared.Now > now || !l.Deltas.CompareAndSwap(shared, d) {
		s.view.deltas.Store(l, d)
	}
	return d, nil
}

// pointDeltas looks each of l's keys up in s.
func (s stack) pointDeltas(l *memtable.Layer) (*memtable.Deltas, error) {
	d := &memtable.Deltas{Now: s.view.Now, Points: make([]int32, l.Len()+1)}
	d.First = d
	for i := range l.Len() {
		r := l.Record(i)
		if d.Points[i+1] = d.Points[i]; r.Live(d.Now) {
			d.Add(i, 1, r.Deadline())
		}
		if l.Deleted.Holds(r.Key()) {
			continue
		}
		if old, err := s.live(r.Key()); err != nil {
			return nil, err
		} else if old != nil {
			d.Add(i, -1, old.Deadline())
		}
	}
	return d, nil
}

// live returns the record of key, or nil if it has none or that is due.
func (s stack) live(key []byte) (record.Record, error) {
	if r, ok := s.buffered(key); ok || len(s.arrays.Arrays) == 0 {
		return r, nil
	}
	r, err := s.arrays.Find(key).Get(key)
	if r == nil || !r.Live(s.view.Now) {
		return nil, err
	}
	return r, err
}
