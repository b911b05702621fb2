package view

import (
	"bytes"
	"errors"
	"sync"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// Iterator walks a view in key order, a chunk at a time. Between calls it points
// into no mapping, so the store can close under it.
type Iterator struct {
	key, value []byte
	large      record.Record // the current record, while its value is unread
	offsets    []uint32      // of the chunk's records; nil unless on one of them
	i          int
	// off says where an iterator that is on no record stands: past the last (1),
	// before the first (-1), or nowhere yet (0).
	off  int
	err  error
	view *View
	own  View // is the view, unless that is scoped
	chunk
}

var iterators = sync.Pool{New: func() any { return new(Iterator) }}

// Ended stands for any iterator that is closed, or whose view was. It never changes.
var Ended = &Iterator{err: ErrClosed}

// Iterate returns an iterator over the published writes in span.
func (s *Source) Iterate(span record.Span) *Iterator {
	it := iterators.Get().(*Iterator)
	if err := s.Open(&it.own); errors.Is(err, ErrClosed) {
		return Ended
	} else if err != nil {
		return &Iterator{err: err}
	}
	return it.start(&it.own, span)
}

// Iterate returns an iterator over span.
func (v *View) Iterate(span record.Span) *Iterator {
	if v.enter() != nil {
		return Ended
	}
	defer v.leave()
	it := iterators.Get().(*Iterator)
	if v.scoped {
		return it.start(v, span)
	}
	v.cell.Add(longPin)
	it.own.source, it.own.state, it.own.cell, it.own.at, it.own.Now = v.source, v.state, v.cell, v.at, v.Now
	return it.start(&it.own, span)
}

func (it *Iterator) start(v *View, span record.Span) *Iterator {
	it.view = v
	it.bind(v, span)
	return it
}

// Close returns the iterator's error. The iterator is then reused, so the caller
// must forget it.
func (it *Iterator) Close() error {
	err := it.Err()
	if it.view == nil { // it never started
		return err
	}
	it.settle()
	if it.view == &it.own {
		_ = it.own.Release() // Err has said if the store is closed
	}
	it.unbind()
	it.stop(0)
	it.err, it.view, it.own = nil, nil, View{}
	iterators.Put(it)
	return err
}

// Err returns the failure that stopped the iterator, if any.
func (it *Iterator) Err() error {
	if it.err == nil && it.view.Ended() {
		it.fail(ErrClosed)
	}
	return it.err
}

func (it *Iterator) fail(err error) bool {
	it.err = err
	return it.stop(0)
}

func (it *Iterator) stop(off int) bool {
	it.key, it.value, it.large, it.offsets, it.off = nil, nil, nil, nil, off
	return false
}

// Valid reports whether the iterator is on a record.
func (it *Iterator) Valid() bool { return it.offsets != nil && !it.view.Ended() }

// Key returns the current key, or nil.
func (it *Iterator) Key() []byte { return it.key }

// Value returns the current value, or nil. Reading a large one can fail.
func (it *Iterator) Value() []byte {
	if it.large != nil {
		it.readLarge()
	}
	return it.value
}

// Deadline returns the current record's deadline, or 0.
func (it *Iterator) Deadline() int64 {
	if it.offsets == nil {
		return 0
	}
	return it.record(it.offsets[it.i]).Deadline()
}

func (it *Iterator) readLarge() {
	err := it.view.enter()
	if err == nil {
		it.largeBuf, err = it.leaf.AppendValue(it.largeBuf[:0], it.large)
		it.view.leave()
	}
	if it.value, it.large = it.largeBuf, nil; err != nil {
		it.fail(err)
	}
}

// settle takes the records that a scan did not reach off its count.
func (it *Iterator) settle() {
	if it.offsets != nil && it.step > 0 {
		it.walked -= len(it.offsets) - 1 - it.i
	} else if it.offsets != nil {
		it.walked -= it.i
	}
}

// SeekGE moves to the first key that is not below key.
func (it *Iterator) SeekGE(key []byte) bool {
	if it.Err() != nil {
		return false
	}
	if bytes.Compare(key, it.bounds.Start) < 0 {
		key = it.bounds.Start
	}
	it.settle()
	it.aim(key, 1)
	return it.advance()
}

// SeekLT moves to the last key below end, where nil is unbounded.
func (it *Iterator) SeekLT(end []byte) bool {
	if it.Err() != nil {
		return false
	}
	if end == nil || !record.Below(end, it.bounds.End) {
		end = it.bounds.End
	}
	it.settle()
	it.aim(end, -1)
	return it.advance()
}

// Step moves to the next key if step is 1, and to the one before if it is -1.
func (it *Iterator) Step(step int) bool {
	i := it.i + step
	if uint(i) >= uint(len(it.offsets)) || it.view.Ended() {
		return it.leaveChunk(step)
	}
	it.i = i
	// Most records are short, and lie in the chunk's own bytes.
	if off := it.offsets[i]; off < uint32(len(it.buf)) {
		b := it.buf[off:]
		if value, end := page.ShortPut(b); end > 0 {
			it.key, it.value = b[3:value:value], b[value:end:end]
			if it.large != nil {
				it.large = nil
			}
			return true
		}
	}
	return it.load()
}

// load makes record i of the chunk current.
func (it *Iterator) load() bool {
	r := it.record(it.offsets[it.i])
	if r == nil {
		return it.fail(it.leaf.Damage(page.ErrMalformed))
	}
	key, value, end := record.Bounds(r)
	if it.key, it.value, it.large = r[key:value:value], r[value:end:end], nil; r.Kind() == record.Large {
		it.large = r
	} else if r.Kind() == record.Expiring {
		it.value = it.value[record.DeadlineSize:]
	}
	return true
}

func (it *Iterator) leaveChunk(step int) bool {
	switch {
	case it.Err() != nil:
		return false
	case it.offsets == nil && it.off == step:
		return false
	case it.offsets == nil && step > 0:
		return it.SeekGE(nil)
	case it.offsets == nil:
		return it.SeekLT(nil)
	case step != it.step:
		if it.aim(it.key, step); step > 0 {
			it.edge = append(it.edge, 0)
		}
	}
	return it.advance()
}

// advance moves to the first record past the chunk's edge.
func (it *Iterator) advance() bool {
	for !it.done {
		offsets, err := it.fill(it.view)
		if err != nil {
			return it.fail(err)
		}
		if len(offsets) > 0 {
			if it.offsets, it.i = offsets, 0; it.step < 0 {
				it.i = len(offsets) - 1
			}
			return it.load()
		}
	}
	return it.stop(it.step)
}
