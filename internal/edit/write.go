package edit

import (
	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/pagecache"
	"github.com/lladb/db/internal/pagedir"
	"github.com/lladb/db/page"
)

// claim returns the first of n fresh slots in the tail.
func (ae *arrayEdit) claim(n int) (slot uint32) {
	slot, ae.Tail = ae.file.Claim(ae.Tail, n)
	return slot
}

func (ae *arrayEdit) write(b []byte, off int64) error {
	ae.w.written[ae.file] = true
	return ae.file.Write(b, off)
}

// writeRun appends the pending records of page i to it.
func (ae *arrayEdit) writeRun(i int) (err error) {
	w, p, items, c := ae.w, &ae.Pages[i], ae.pending[i].items, ae.w.store.cache
	if p.Slot == 0 {
		p.Slot = ae.claim(1)
	}
	var x *pagedir.Index
	if p.Used > 0 {
		x = p.Cached.Index()
	} else if p.Sum, p.Cached = page.Seed(ae.File, ae.Offset(p.Slot)), new(pagecache.Entry); c.Roomy() {
		x = pagedir.EmptyIndex(ae.PageSize)
	}
	w.run, p.Sum = page.Append(w.run[:0], p.Sum, w.set.Clock, items)
	if int(p.Used)+len(w.run) > ae.PageSize {
		panic("edit: a run was planned past the end of its page")
	}
	if err := ae.write(w.run, ae.Offset(p.Slot)+int64(p.Used)); err != nil {
		return err
	}
	// Keeping the index up now spares the next flush, and the next lookup, a read.
	if x != nil && x.Covered() == p.Used {
		if x, err = x.Extend(w.run); err != nil {
			return err
		}
		c.Put(p.Cached, x, nil)
	}
	for _, r := range items {
		p.Add(r, 1)
		p.Note(r)
	}
	p.Used, ae.Unindexed = p.Used+uint32(len(w.run)), ae.Unindexed+int64(len(w.run))
	return nil
}

// finish writes what is pending, and returns the array that results.
func (ae *arrayEdit) finish() (*array.Array, error) {
	for i := range ae.pending {
		if len(ae.pending[i].items) > 0 {
			if err := ae.writeRun(i); err != nil {
				return nil, err
			}
		}
	}
	if err := ae.file.Grow(ae.Tail, ae.w.set.Gen); err != nil {
		return nil, err
	}
	for _, g := range ae.dead {
		// No set has had a file that the edit made, so a long edit need not hoard its dead slots.
		if ae.File < ae.w.old.NextFile || g.Punch() != nil {
			ae.w.discard(g)
		}
	}
	if ae.old == nil {
		return array.New(ae.Meta, ae.file, ae.w.store.cache), nil
	}
	return ae.old.Next(ae.Meta), nil
}
