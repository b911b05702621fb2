package view

import (
	"iter"
	"runtime/debug"
	"slices"
	"sync/atomic"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/record"
)

// View is a store at one moment. It is safe for concurrent use, but for Overlay.
type View struct {
	source   *Source
	state    *state
	cell     *atomic.Int64 // has its long pin
	at       memtable.Pos  // in the newest table
	own      *memtable.Table
	scoped   bool
	released atomic.Bool
}

// Open makes v, which is new, a view of all published writes.
func (s *Source) Open(v *View) error {
	for {
		st, cell, err := s.pin()
		if err != nil {
			return err
		}
		// A Load changes the arrays under the same table. A position read after that
		// would show later writes without the Load.
		if at := st.tables[0].Visible(); s.current.Load() == st {
			cell.Add(longPin - shortPin)
			v.source, v.state, v.cell, v.at = s, st, cell, at
			return nil
		}
		s.unpin(st, cell, shortPin)
	}
}

// Scope makes v's iterators end when it does. Otherwise each has a life of its own.
func (v *View) Scope() { v.scoped = true }

// SeeUnpublished extends v to every write applied. The caller keeps writers out.
func (v *View) SeeUnpublished() { v.at = v.state.tables[0].End() }

// Position returns the newest table, and how far v reaches in it.
func (v *View) Position() (*memtable.Table, memtable.Pos) { return v.state.tables[0], v.at }

// Overlay puts a transaction's own table, as far as it is published, on top of v.
func (v *View) Overlay(t *memtable.Table) { v.own = t }

// Release ends the view.
func (v *View) Release() error {
	if !v.released.CompareAndSwap(false, true) {
		return ErrClosed
	}
	if v.source.unpin(v.state, v.cell, longPin); v.source.closed.Load() {
		return ErrClosed
	}
	return nil
}

// Ended reports whether the view has been released, or its store closed.
func (v *View) Ended() bool { return v.released.Load() || v.source.closed.Load() }

// enter takes a short pin, which leave gives back.
func (v *View) enter() error {
	if v.cell.Add(shortPin); v.Ended() {
		v.leave()
		return ErrClosed
	}
	return nil
}

func (v *View) leave() { v.source.unpin(v.state, v.cell, shortPin) }

// Arrays returns the arrays beneath the view's writes. The caller must keep the
// store from closing while it reads them.
func (v *View) Arrays() *array.Set { return v.state.arrays }

// tables yields the tables and how far the view reaches in each, oldest first.
func (v *View) tables(yield func(*memtable.Table, memtable.Pos) bool) {
	for _, t := range slices.Backward(v.state.tables[1:]) {
		if !yield(t, t.Visible()) {
			return
		}
	}
	if yield(v.state.tables[0], v.at) && v.own != nil {
		yield(v.own, v.own.Visible())
	}
}

// Writes yields the writes that the arrays lack, in the order they were made.
func (v *View) Writes() iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		for t, at := range v.tables {
			for r := range t.Records(at) {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// appendLayers appends those writes in key order, oldest layer first.
func (v *View) appendLayers(dst []*memtable.Layer) []*memtable.Layer {
	for t, at := range v.tables {
		dst = append(dst, t.Layers(at)...)
	}
	return dst
}

// Get returns a copy of key's value. Without wantValue, only the error matters.
func (v *View) Get(key []byte, wantValue bool) ([]byte, error) {
	if err := v.enter(); err != nil {
		return nil, err
	}
	defer v.leave()
	if v.own != nil {
		if r := v.own.Get(key, v.own.Visible()); r != nil {
			return valueOf(array.Leaf{}, r, wantValue)
		}
	}
	return v.state.get(key, v.at, wantValue)
}

// Get is View.Get on all published writes.
func (s *Source) Get(key []byte, wantValue bool) ([]byte, error) {
	st, cell, err := s.pin()
	if err != nil {
		return nil, err
	}
	defer s.unpin(st, cell, shortPin)
	return st.get(key, st.tables[0].Visible(), wantValue)
}

func (st *state) get(key []byte, at memtable.Pos, wantValue bool) (_ []byte, err error) {
	for i, t := range st.tables {
		if i > 0 {
			at = t.Visible()
		}
		if r := t.Get(key, at); r != nil {
			return valueOf(array.Leaf{}, r, wantValue)
		}
	}
	if len(st.arrays.Arrays) == 0 {
		return nil, ErrNotFound
	}
	defer st.arrays.Guard(debug.SetPanicOnFault(true), &err)
	leaf := st.arrays.Find(key)
	r, err := leaf.Get(key)
	if err != nil {
		return nil, err
	}
	return valueOf(leaf, r, wantValue)
}

// valueOf copies the value of r, which may be nil. leaf matters only if r is Large.
func valueOf(leaf array.Leaf, r record.Record, wantValue bool) ([]byte, error) {
	switch {
	case r == nil || r.Kind() == record.Delete:
		return nil, ErrNotFound
	case !wantValue:
		return nil, nil
	case r.Kind() == record.Large:
		return leaf.AppendValue(nil, r)
	}
	stored := r.Value()
	value := make([]byte, len(stored))
	copy(value, stored)
	return value, nil
}
