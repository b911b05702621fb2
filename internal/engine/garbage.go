package engine

import (
	"runtime/debug"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/view"
)

// garbage guesses how many bytes a flush of the table would free. It looks some deleted
// keys up only if the guess would otherwise pass enough. The caller holds writeMu.
func (e *Engine) garbage(arrays *array.Set, enough int64) int64 {
	s, size := e.table.Stats(), e.table.Size()
	n := s.Shadowed
	if s.Ranges > 0 { // a store that deletes by range often deletes as much as it writes
		n += size
	}
	t := arrays.Totals
	if t.Records == 0 || s.Deletes == 0 || n > enough {
		return n
	}
	// Records may differ widely in size, and deleted keys need not exist.
	if byMean := min(s.Deletes, t.Records) * (t.Live / t.Records); n+max(byMean, t.Large) <= enough {
		return n + byMean
	}
	e.nextLook = size + size/8
	freed, _ := e.freedByDeletes(s.Deletes) // damage frees nothing
	return n + freed
}

// freedByDeletes estimates the stored bytes of the keys of the table's deletes, of which there are n.
func (e *Engine) freedByDeletes(n int64) (bytes int64, err error) {
	const samples = 64
	var v view.View
	if err := e.Source.Open(&v); err != nil {
		return 0, err
	}
	defer func() { _ = v.Release() }() // it fails only if the store is closing
	arrays, step, seen := v.Arrays(), (n+samples-1)/samples, int64(0)
	if len(arrays.Arrays) == 0 {
		return 0, nil
	}
	defer arrays.Guard(debug.SetPanicOnFault(true), &err)
	var found array.Tally
	for r := range e.table.Records(e.table.End()) {
		if r.Kind() != record.Delete {
			continue
		}
		if seen++; seen%step == 0 {
			stored, _ := arrays.Find(r.Key()).Get(r.Key())
			found.Add(stored, 1)
		}
	}
	return (int64(found.Bytes) + found.Large) * step, nil
}
