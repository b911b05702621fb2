package array

import (
	"fmt"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// largeValue is a value on its way to some array's tail: in memory, or in another file.
type largeValue struct {
	data  []byte
	array *Array
	ref   record.Ref
}

// detach returns r, or a stand-in for it if its value is too large for a page.
func (e *Editor) detach(r record.Record) record.Record {
	if page.Cost(r) <= e.store.cfg.PageSize/4 || len(r.Value()) <= record.RefSize {
		return r
	}
	return e.standIn(r.Key(), largeValue{data: r.Value(), ref: record.Ref{Length: uint32(len(r.Value()))}})
}

// standIn returns a Large record whose value has no place yet. Its offset is
// negative, and tells which of e.values it means.
func (e *Editor) standIn(key []byte, v largeValue) record.Record {
	e.values = append(e.values, v)
	return record.AppendLarge(nil, key, record.Ref{Offset: -int64(len(e.values)), Length: v.ref.Length})
}

// writeValue writes the value of a stand-in to the tail, and returns its real record.
func (d *draft) writeValue(r record.Record) (_ record.Record, err error) {
	e, n := d.e, -r.Ref().Offset
	if n > int64(len(e.values)) || n <= 0 {
		return nil, format.Corrupt(d.file.name, 0, "a large value lies outside the file")
	}
	v := e.values[n-1]
	if v.array == nil {
		v.ref.Sum = format.Checksum(0, v.data)
	} else if e.value, err = v.array.appendLarge(e.value[:0], v.ref); err != nil {
		return nil, err
	} else {
		v.data = e.value
	}
	v.ref.Offset = d.Tail
	d.Tail, d.Values = d.Tail+int64(len(v.data)), d.Values+int64(len(v.data))
	return record.AppendLarge(nil, r.Key(), v.ref), d.writeAt(v.data, v.ref.Offset)
}

func (d *draft) writeAt(b []byte, off int64) error {
	if d.file.broken != nil {
		return d.file.broken
	}
	if _, err := d.file.WriteAt(b, off); err != nil {
		return fmt.Errorf("write %s: %w", d.file.name, err)
	}
	return nil
}

// claim returns the first of n fresh slots in the tail.
func (d *draft) claim(n int) uint32 {
	size := int64(d.PageSize)
	start := roundUp(d.Tail, size)
	d.Tail = start + int64(n)*size
	return uint32(start / size)
}

// writeRun appends the pending records of page i to it.
func (d *draft) writeRun(i int) (err error) {
	e, p, items := d.e, &d.Pages[i], d.pending[i]
	for j := 0; j < len(items) && len(e.values) > 0; j++ {
		if items[j].Record.Ref().Offset < 0 {
			if items[j].Record, err = d.writeValue(items[j].Record); err != nil {
				return err
			}
		}
	}
	if p.Slot == 0 {
		p.Slot = d.claim(1)
	}
	if p.Used == 0 {
		p.Sum, p.memo = page.Seed(d.File, d.Offset(i)), new(memo)
	}
	e.run, p.Sum = page.AppendRun(e.run[:0], p.Sum, e.set.Clock, items)
	if int(p.Used)+len(e.run) > d.PageSize {
		panic("array: a run was planned past the end of its page")
	}
	if err := d.writeAt(e.run, d.Offset(i)+int64(p.Used)); err != nil {
		return err
	}
	if x := p.memo.index.Load(); x != nil && (x.Covered() != p.Used || !x.Extend(items)) {
		e.store.cache.drop(p.memo)
	}
	p.Used += uint32(len(e.run))
	return nil
}

// finish writes what is pending, and returns the array that results.
func (d *draft) finish() (*Array, error) {
	for i, items := range d.pending {
		if len(items) > 0 {
			if err := d.writeRun(i); err != nil {
				return nil, err
			}
		}
	}
	f := d.file
	if f.broken == nil && d.Tail > f.length {
		// Growing by a share keeps the mappings of a file few.
		length := roundUp(d.Tail+d.Tail/4, int64(d.PageSize))
		if err := f.Truncate(length); err != nil {
			return nil, fmt.Errorf("grow %s: %w", f.name, err)
		}
		f.length = length
	}
	if int64(len(f.data)) < f.length {
		if err := d.e.store.remap(f); err != nil {
			return nil, err
		}
	}
	d.data = f.data
	d.seal()
	return d.Array, nil
}
