package edit

import (
	"slices"
	"sync"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

const (
	// A value file is drained, as the arrays that use it are rebuilt, once this share of it is dead.
	busyDrain, idleDrain, compactDrain = 0.5, 0.25, 1.0 / 32
	// Value files grow with the store so that there are a few times this many at most.
	maxValueFiles = 256
	// Values are written in pieces of about this many bytes.
	valueBuffer = 256 << 10
)

// valueWriter appends to a value file of the set.
type valueWriter struct {
	file uint64 // or 0 while there is none
	buf  []byte // the end of the file, not yet written
	kept *[]byte
}

var valueBuffers = sync.Pool{New: func() any { return new([]byte) }}

// extra returns the set's extra file with a number, or nil.
func (e *Editor) extra(file uint64) *arrayfile.File {
	e.mu.Lock()
	defer e.mu.Unlock()
	if x := e.set.Extra(file); x != nil {
		return x.Handle
	}
	return nil
}

// wasted returns the dead bytes of a value file of set, if they are more than a share of it.
func (s *Store) wasted(set *array.Set, file uint64, share float64) int64 {
	x := set.Extra(file)
	if x == nil || x.Kind != format.Values {
		return 0
	}
	dead := x.Size - format.HeaderSize - set.Usage()[file]
	if _, damaged := s.undrainable.Load(file); damaged || float64(dead) <= share*float64(x.Size) {
		return 0
	}
	return dead
}

// drains reports whether the edit moves live values out of a file.
func (e *Editor) drains(file uint64) bool {
	x := e.old.Extra(file)
	return x != nil && x.Handle.Flawed() || e.store.wasted(e.old, file, e.drain) > 0
}

// writeValue appends the data of a large value to a value file.
func (e *Editor) writeValue(data []byte) (value.Ref, error) {
	ref := value.Ref{Size: uint32(len(data)), Sum: format.Checksum(0, data)}
	e.mu.Lock()
	defer e.mu.Unlock()
	x, err := e.valueFile(int64(len(data)))
	if err != nil {
		return ref, err
	}
	if len(e.values.buf)+len(data) > valueBuffer {
		if err := e.flushValues(); err != nil {
			return ref, err
		}
	}
	if ref.File, ref.Offset, x.Size = x.File, x.Size, x.Size+int64(len(data)); len(data) > valueBuffer/2 && len(e.values.buf) == 0 {
		return ref, x.Handle.Write(data, ref.Offset)
	}
	e.values.buf = append(e.values.buf, data...)
	return ref, nil
}

// valueFile returns the file that n more bytes go to. The caller holds mu.
func (e *Editor) valueFile(n int64) (*array.Extra, error) {
	v := &e.values
	if v.kept == nil {
		v.kept = valueBuffers.Get().(*[]byte)
		v.buf = (*v.kept)[:0]
		for _, x := range e.set.Extras {
			if x.Kind == format.Values {
				v.file = x.File
			}
		}
		if v.file != 0 && e.drains(v.file) {
			v.file = 0
		}
	}
	// Small files give their space back sooner, and with less copying.
	most, live := e.store.cfg.ArrayBytes, e.set.Totals.Large
	limit := max(min(most, most/16+live/8), live/maxValueFiles)
	if x := e.set.Extra(v.file); x != nil && x.Size+n <= limit {
		return x, nil
	}
	err := e.closeValues()
	var f *arrayfile.File
	if err == nil {
		f, v.file, err = e.createFile(format.Values, 0, format.HeaderSize)
	}
	if err != nil {
		v.file = 0
		return nil, err
	}
	e.set.Extras = append(e.set.Extras, array.Extra{File: v.file, Kind: format.Values, Size: format.HeaderSize, Handle: f})
	return e.set.Extra(v.file), nil
}

func (e *Editor) flushValues() error {
	buf := e.values.buf
	if e.values.buf = buf[:0]; len(buf) == 0 {
		return nil
	}
	x := e.set.Extra(e.values.file)
	return x.Handle.Write(buf, x.Size-int64(len(buf)))
}

// closeValues makes all the values that have been written readable.
func (e *Editor) closeValues() error {
	x := e.set.Extra(e.values.file)
	if x == nil {
		return nil
	}
	if err := e.flushValues(); err != nil {
		return err
	}
	return x.Handle.Grow(x.Size, e.set.Gen)
}

// finishValues is closeValues, when no worker is running.
func (e *Editor) finishValues() error {
	if e.values.kept == nil {
		return nil
	}
	err := e.closeValues()
	*e.values.kept = e.values.buf
	valueBuffers.Put(e.values.kept)
	e.values = valueWriter{}
	return err
}

// use counts what items have in value files and dictionaries into m's Uses, or out if sign is -1.
func (e *Editor) use(m *array.Meta, items []page.Record, sign int64) {
	cloned := false
	add := func(file uint64, bytes int64) {
		if !cloned {
			m.Uses, cloned = slices.Clone(m.Uses), true
		}
		i, ok := array.FindUse(m.Uses, file)
		if !ok {
			handle := e.extra(file)
			if handle == nil {
				return // the record is malformed, and whoever reads it is told
			}
			m.Uses = slices.Insert(m.Uses, i, array.Use{File: file, Handle: handle})
		}
		if m.Uses[i].Bytes += sign * bytes; m.Uses[i].Bytes <= 0 {
			m.Uses = slices.Delete(m.Uses, i, i+1)
		}
	}
	var s value.Stored
	for _, r := range items {
		if r.Kind() != page.Wrapped || s.Parse(r) != nil {
			continue
		}
		if s.Dictionary != 0 {
			add(s.Dictionary, int64(len(r.Value())))
		}
		if s.Large() {
			add(s.Ref.File, max(int64(s.Ref.Size), 1))
		}
	}
}

// dropUnused retires the extra files that nothing refers to.
func (e *Editor) dropUnused() {
	if len(e.set.Extras) == 0 {
		return
	}
	usage := e.set.Usage()
	e.set.Extras = slices.DeleteFunc(e.set.Extras, func(x array.Extra) bool {
		_, used := usage[x.File]
		if !used {
			e.garbage = append(e.garbage, x.Handle.DeadFile(e.set.Gen, x.Allocated()))
		}
		return !used
	})
	e.set.Replace(e.set.Arrays)
}
