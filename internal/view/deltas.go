package view

import (
	"sync"
	"sync/atomic"

	"runtime/debug"

	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

// ownDeltas maps a layer to a view's deltas, where the layer keeps those of a later time.
// The map is behind a pointer since few views need one, and a db.Snapshot must be comparable.
type ownDeltas struct{ byLayer atomic.Pointer[sync.Map] }

func (o *ownDeltas) load(l *memtable.Layer) *memtable.Deltas {
	if m := o.byLayer.Load(); m != nil {
		if d, ok := m.Load(l); ok {
			return d.(*memtable.Deltas)
		}
	}
	return nil
}

func (o *ownDeltas) store(l *memtable.Layer, d *memtable.Deltas) {
	o.byLayer.CompareAndSwap(nil, new(sync.Map))
	o.byLayer.Load().Store(l, d)
}

// deltas returns how l, laid on s, changes the number of keys at the view's time.
//
// The layer remembers the answer for the latest time, and a view of an earlier time its
// own. An answer leads to any later one without a lookup, but to no earlier one: the
// arrays may have dropped what was due.
func (s stack) deltas(l *memtable.Layer) (d *memtable.Deltas, err error) {
	now, guesses, shared := s.view.Now, s.arrays.Guesses(), l.Deltas.Load()
	current := func(d *memtable.Deltas) bool { return d != nil && d.Now == now && d.Guesses == guesses }
	if current(shared) {
		return shared, nil
	} else if own := s.view.deltas.load(l); current(own) {
		return own, nil
	}
	if shared != nil && shared.First.Now <= now && shared.Guesses == guesses {
		d = shared.First.At(now)
	} else if d, err = s.pointDeltas(l); err != nil {
		return nil, err
	}
	d.Guesses, d.Spans = guesses, make([]int64, len(l.Deleted)+1)
	for i, span := range l.Deleted {
		n, err := s.count(span)
		if err != nil {
			return nil, err
		}
		d.Spans[i+1] = d.Spans[i] + n
	}
	if shared != nil && shared.Now > now || !l.Deltas.CompareAndSwap(shared, d) {
		s.view.deltas.store(l, d)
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
		if old, err := s.get(r.Key()); err != nil {
			return nil, err
		} else if live(old, d.Now) {
			d.Add(i, -1, value.Deadline(old))
		}
	}
	return d, nil
}

// get returns the newest record of key, or the zero Record. It takes a damaged page not to have the key.
func (s stack) get(key []byte) (r page.Record, err error) {
	if r, ok := s.buffered(key); ok || len(s.arrays.Arrays) == 0 {
		return r, nil
	}
	leaf := s.arrays.Find(key)
	defer func() { err = s.arrays.Doubt(leaf, err) }()
	defer s.arrays.Guard(debug.SetPanicOnFault(true), &err)
	return leaf.Get(key)
}
