package edit

import (
	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/pagecache"
	"github.com/lladb/db/internal/record"
)

// largeValue is a value on its way to some array's tail: in memory, or in another file.
type largeValue struct {
	data  []byte
	array *array.Array
	ref   record.Ref
}

// detach returns r, or a placeholder for it if its value is too large for a page.
func (e *Editor) detach(r record.Record) record.Record {
	if page.Cost(r) <= e.store.cfg.PageSize/4 || len(r.Value()) <= record.RefSize {
		return r
	}
	return e.placeholder(r.Key(), largeValue{data: r.Value(), ref: record.Ref{Length: uint32(len(r.Value()))}})
}

// placeholder returns a Large record whose value has no place yet. Its offset is
// negative, and tells which of e.values it means.
func (e *Editor) placeholder(key []byte, v largeValue) record.Record {
	e.values = append(e.values, v)
	return record.AppendLarge(nil, key, record.Ref{Offset: -int64(len(e.values)), Length: v.ref.Length})
}

// writeValue writes the value of a placeholder to the tail, and returns its real record.
func (ae *arrayEdit) writeValue(r record.Record) (_ record.Record, err error) {
	e, n := ae.e, -r.Ref().Offset
	if n > int64(len(e.values)) || n <= 0 {
		return nil, format.Corrupt(ae.file.Name(), 0, "a large value lies outside the file")
	}
	v := e.values[n-1]
	if v.array == nil {
		v.ref.Sum = format.Checksum(0, v.data)
	} else if e.value, err = v.array.Handle().AppendValue(e.value[:0], v.ref, v.array.Tail); err != nil {
		return nil, err
	} else {
		v.data = e.value
	}
	v.ref.Offset = ae.Tail
	ae.Tail, ae.Values = ae.Tail+int64(len(v.data)), ae.Values+int64(len(v.data))
	return record.AppendLarge(nil, r.Key(), v.ref), ae.file.Write(v.data, v.ref.Offset)
}

// claim returns the first of n fresh slots in the tail.
func (ae *arrayEdit) claim(n int) (slot uint32) {
	slot, ae.Tail = ae.file.Claim(ae.Tail, n)
	return slot
}

// writeRun appends the pending records of page i to it.
func (ae *arrayEdit) writeRun(i int) (err error) {
	e, p, items := ae.e, &ae.Pages[i], ae.pending[i]
	for j := 0; j < len(items) && len(e.values) > 0; j++ {
		if items[j].Record.Ref().Offset < 0 {
			if items[j].Record, err = ae.writeValue(items[j].Record); err != nil {
				return err
			}
		}
	}
	if p.Slot == 0 {
		p.Slot = ae.claim(1)
	}
	if p.Used == 0 {
		p.Sum, p.Cached = page.Seed(ae.File, ae.Offset(i)), new(pagecache.Entry)
	}
	e.run, p.Sum = page.AppendRun(e.run[:0], p.Sum, e.set.Clock, items)
	if int(p.Used)+len(e.run) > ae.PageSize {
		panic("edit: a run was planned past the end of its page")
	}
	if err := ae.file.Write(e.run, ae.Offset(i)+int64(p.Used)); err != nil {
		return err
	}
	if x := p.Cached.Index(); x != nil && (x.Covered() != p.Used || !x.Extend(items)) {
		e.store.cache.Drop(p.Cached)
	}
	p.Used += uint32(len(e.run))
	return nil
}

// finish writes what is pending, and returns the array that results.
func (ae *arrayEdit) finish() (*array.Array, error) {
	for i, items := range ae.pending {
		if len(items) > 0 {
			if err := ae.writeRun(i); err != nil {
				return nil, err
			}
		}
	}
	if err := ae.file.Grow(ae.Tail); err != nil {
		return nil, err
	}
	if ae.old == nil {
		return array.New(ae.Meta, ae.file, ae.e.store.cache), nil
	}
	return ae.old.Next(ae.Meta), nil
}
