package array

import (
	"bytes"
	"slices"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// With more than this many keys to look up, indexing a page beats searching it.
const fewLookups = 8

// draft is the next version of an array. Its pages' tallies count their pending
// records, which are written only once every decision is made.
type draft struct {
	*Array
	e        *Editor
	old      *Array
	pending  [][]page.Item // for each page, its next run
	incoming int
	// Records that will start arrays of their own, before and after this one.
	before, after offshoot
}

type offshoot struct {
	items []page.Item
	fence []byte // between them and this array
}

func (e *Editor) newDraft(a *Array) *draft {
	next := *a
	next.Pages = slices.Clone(a.Pages)
	return &draft{Array: &next, e: e, old: a, pending: make([][]page.Item, len(a.Pages))}
}

// leaf returns the stored version of page i, which is not empty.
func (d *draft) leaf(i int) Leaf {
	k, _ := slices.BinarySearch(d.old.fenced, int32(i))
	return Leaf{d.e.store, d.old, k}
}

// update applies writes to a, and returns the arrays that take its place.
func (e *Editor) update(a *Array, items []page.Item, deleted record.Spans) ([]*Array, error) {
	a, err := e.reserve(a)
	if err != nil {
		return nil, err
	}
	d := e.newDraft(a)
	d.incoming, d.Touched = len(items), e.set.Clock
	outgrown := pageSizeFor(items, a.PageSize) > a.PageSize
	for len(items) > 0 {
		k := a.fences.find(items[0].Record.Key())
		n := countBelow(items, a.fencedSpan(k).End)
		d.pending[a.fenced[k]], items = items[:n:n], items[n:]
	}
	for k, i := range a.fenced {
		var spans record.Spans
		if len(deleted) > 0 {
			spans = deleted.Within(a.fencedSpan(k))
		}
		if len(d.pending[i])+len(spans) == 0 {
			continue
		}
		if err := d.prepare(Leaf{e.store, a, k}, spans); err != nil {
			return nil, err
		}
	}
	if !slices.ContainsFunc(d.Pages, func(p Page) bool { return p.Fenced }) {
		e.retire(a)
		return nil, nil
	}
	if outgrown {
		return d.rebuild()
	}
	return d.place()
}

// prepare works out the effect on one page of its pending records and of deleted.
func (d *draft) prepare(l Leaf, deleted record.Spans) error {
	i := int(d.old.fenced[l.k])
	p := &d.Pages[i]
	if p.Used > 0 && p.memo.beyond(p.Used) {
		p.memo = new(memo)
	}
	if len(deleted) > 0 {
		if deleted[0].Covers(l.Span()) {
			d.vacate(i)
		} else if err := d.addTombstones(l, i, deleted); err != nil {
			return err
		}
	}
	if err := d.tally(l, i); err != nil {
		return err
	}
	if p.Count == 0 {
		d.vacate(i)
		p.Fence, p.Fenced, d.pending[i] = nil, false, nil
	}
	return nil
}

// vacate empties page i. Its slot is not used again, since older sets may read it.
func (d *draft) vacate(i int) {
	p := &d.Pages[i]
	if p.Used > 0 {
		d.e.store.cache.drop(p.memo)
		d.e.garbage = append(d.e.garbage, garbage{d.file, d.e.set.Gen, d.Offset(i), int64(d.PageSize), int64(p.Used)})
		d.Waste += int64(p.Used)
		p.Slot = 0
	}
	*p = Page{Slot: p.Slot, Fence: p.Fence, Fenced: p.Fenced}
}

// addTombstones deletes the keys of a page that lie in deleted, one by one.
func (d *draft) addTombstones(l Leaf, i int, deleted record.Spans) (err error) {
	if d.e.live, err = l.appendLive(d.e.live[:0], 0); err != nil {
		return err
	}
	var tombstones []page.Item
	var buf []byte
	for _, it := range d.e.live {
		if key := it.Record.Key(); deleted.Holds(key) {
			buf = record.Append(buf[len(buf):], record.Delete, key, nil)
			tombstones = append(tombstones, page.Item{Record: buf})
			buf = slices.Grow(buf, 256)
		}
	}
	if len(tombstones) == len(d.e.live) {
		d.vacate(i)
	} else {
		d.pending[i] = overlay(nil, tombstones, d.pending[i])
	}
	return nil
}

// tally counts the pending records into page i, and drops tombstones that hide nothing.
//
// That takes a lookup for each. Where the page's index is neither cached nor can
// be, puts are taken for new keys, until the debt is large enough to be worth a look.
func (d *draft) tally(l Leaf, i int) (err error) {
	p, items, c := &d.Pages[i], d.pending[i], &d.e.store.cache
	var b []byte
	var x *page.Index
	if p.Used > 0 {
		if x = p.memo.index.Load(); x != nil && x.Covered() != p.Used {
			x = nil
		}
		if x == nil && !c.roomy() && p.Large == 0 && int(p.Debt)+len(items) <= int(p.Count)/4 && !slices.ContainsFunc(items, isTombstone) {
			p.Debt += int32(len(items))
		} else if x != nil && p.Debt == 0 {
			b, err = l.raw(p) // the index alone shows most keys to be new, so the page stays untouched
		} else {
			b, err = l.bytes(p)
		}
		if err != nil {
			return err
		}
	}
	if b != nil && (p.Debt > 0 || x == nil && (c.roomy() || len(items) > fewLookups)) {
		if x, p.Tally, err = page.NewIndex(b, d.PageSize); err != nil {
			return l.Damage(err)
		}
		if p.Debt = 0; c.roomy() {
			c.put(p.memo, x, nil)
		}
	}
	kept := items[:0]
	for _, it := range items {
		var old record.Record
		if b != nil {
			if old, err = lookUp(x, b, it.Record.Key()); err != nil {
				return l.Damage(err)
			}
		}
		if b != nil && (old != nil || isTombstone(it)) {
			if _, err := l.bytes(p); err != nil {
				return err
			}
		}
		if old != nil || !isTombstone(it) {
			p.Add(old, -1)
			p.Add(it.Record, 1)
			kept = append(kept, it)
		}
	}
	d.pending[i] = kept
	return nil
}

// length returns how long page i would be with items appended.
func (d *draft) length(i int, items []page.Item) int64 {
	if len(items) == 0 {
		return int64(d.Pages[i].Used)
	}
	return int64(d.Pages[i].Used) + page.RunOverhead + costOf(items)
}

// gather appends the live records of the pages from lo up to hi, pending ones
// included. stored is the cost of those that were on disk already. With detach,
// large values will be copied too, when their records are written.
func (d *draft) gather(dst []page.Item, lo, hi int, detach bool) (_ []page.Item, stored int64, err error) {
	e, start := d.e, len(dst)
	for i := lo; i < hi; i++ {
		if e.live = e.live[:0]; d.Pages[i].Used > 0 {
			if e.live, err = d.leaf(i).appendLive(e.live, e.set.Clock); err != nil {
				return nil, 0, err
			}
		}
		n := len(dst)
		dst = overlay(dst, e.live, d.pending[i])
		stored += costOf(dst[n:]) - costOf(d.pending[i])
		if slices.ContainsFunc(d.pending[i], isTombstone) {
			dst = dst[:n+len(slices.DeleteFunc(dst[n:], isTombstone))]
		}
	}
	if detach && d.Values > 0 {
		for j := start; j < len(dst); j++ {
			if ref := dst[j].Record.Ref(); ref.Offset > 0 {
				dst[j].Record = e.standIn(dst[j].Record.Key(), largeValue{array: d.old, ref: ref})
				stored += int64(ref.Length)
			}
		}
	}
	return dst, stored, nil
}

// spanOf returns the keys that belong in the pages from lo up to hi, of which one
// at least is fenced.
func (d *draft) spanOf(lo, hi int) record.Span {
	fenced := func(p Page) bool { return p.Fenced }
	span := d.Span()
	if slices.ContainsFunc(d.Pages[:lo], fenced) {
		span.Start = d.Pages[lo+slices.IndexFunc(d.Pages[lo:hi], fenced)].Fence
	}
	if i := slices.IndexFunc(d.Pages[hi:], fenced); i >= 0 {
		span.End = d.Pages[hi+i].Fence
	}
	return span
}

// cutOff gives up the keys of the offshoots.
func (d *draft) cutOff() {
	if d.before.items != nil {
		d.Low = bytes.Clone(d.before.fence)
	}
	if d.after.items != nil {
		d.High = d.after.fence
	}
}
