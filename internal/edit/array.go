package edit

import (
	"bytes"
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/pagecache"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/internal/record"
)

// With more than this many keys to look up, indexing a page beats searching it.
const fewLookups = 8

// arrayEdit is the next version of an array. Its pages' tallies count their pending
// records, which are written only once every decision is made.
type arrayEdit struct {
	array.Meta
	high     []byte
	file     *arrayfile.File
	e        *Editor
	old      *array.Array  // nil if the array is new
	pending  [][]page.Item // for each page, its next run
	incoming int
	// Records that will start arrays of their own, before and after this one.
	before, after overflow
}

// overflow is records that a spill has sent past the end of an array.
type overflow struct {
	items []page.Item
	fence []byte // between them and this array
}

func (e *Editor) editArray(a *array.Array) *arrayEdit {
	m := a.Meta
	m.Pages = slices.Clone(a.Pages)
	return &arrayEdit{Meta: m, high: a.High, file: a.Handle(), e: e, old: a, pending: make([][]page.Item, len(a.Pages))}
}

func (ae *arrayEdit) span() record.Span { return record.Span{Start: ae.Low, End: ae.high} }

// update applies writes to a, and returns the arrays that take its place.
func (e *Editor) update(a *array.Array, items []page.Item, deleted record.Spans) ([]*array.Array, error) {
	a, err := e.reserve(a)
	if err != nil {
		return nil, err
	}
	ae := e.editArray(a)
	ae.incoming, ae.Touched = len(items), e.set.Clock
	outgrown := pageSizeFor(items, a.PageSize) > a.PageSize
	for len(items) > 0 {
		l := a.Find(items[0].Record.Key())
		n := countBelow(items, l.Span().End)
		ae.pending[l.Position()], items = items[:n:n], items[n:]
	}
	for i := range a.Pages {
		var spans record.Spans
		if len(deleted) > 0 && a.Pages[i].Fenced {
			spans = deleted.Within(a.Leaf(i).Span())
		}
		if len(ae.pending[i])+len(spans) == 0 {
			continue
		}
		if err := ae.prepare(a.Leaf(i), spans); err != nil {
			return nil, err
		}
	}
	if !slices.ContainsFunc(ae.Pages, func(p array.Page) bool { return p.Fenced }) {
		e.retire(a)
		return nil, nil
	}
	if outgrown {
		return ae.rebuild()
	}
	return ae.place()
}

// prepare works out the effect on one page of its pending records and of deleted.
func (ae *arrayEdit) prepare(l array.Leaf, deleted record.Spans) error {
	i := l.Position()
	p := &ae.Pages[i]
	if p.Used > 0 && p.Cached.Beyond(p.Used) {
		p.Cached = new(pagecache.Entry)
	}
	if len(deleted) > 0 {
		if deleted[0].Covers(l.Span()) {
			ae.vacate(i)
		} else if err := ae.addTombstones(l, i, deleted); err != nil {
			return err
		}
	}
	if err := ae.tally(l, i); err != nil {
		return err
	}
	if p.Count == 0 {
		ae.vacate(i)
		p.Fence, p.Fenced, ae.pending[i] = nil, false, nil
	}
	return nil
}

// vacate empties page i. Its slot is not used again, since older sets may read it.
func (ae *arrayEdit) vacate(i int) {
	p := &ae.Pages[i]
	if p.Used > 0 {
		ae.e.store.cache.Drop(p.Cached)
		ae.e.garbage = append(ae.e.garbage, ae.file.DeadSlot(ae.e.set.Gen, p.Slot, int64(p.Used)))
		ae.Waste += int64(p.Used)
		p.Slot = 0
	}
	*p = array.Page{Slot: p.Slot, Fence: p.Fence, Fenced: p.Fenced}
}

// addTombstones deletes the keys of a page that lie in deleted, one by one.
func (ae *arrayEdit) addTombstones(l array.Leaf, i int, deleted record.Spans) (err error) {
	if ae.e.live, err = l.AppendLive(ae.e.live[:0], 0); err != nil {
		return err
	}
	var tombstones []page.Item
	var buf []byte
	for _, it := range ae.e.live {
		if key := it.Record.Key(); deleted.Holds(key) {
			buf = record.Append(buf[len(buf):], record.Delete, key, nil)
			tombstones = append(tombstones, page.Item{Record: buf})
			buf = slices.Grow(buf, 256)
		}
	}
	if len(tombstones) == len(ae.e.live) {
		ae.vacate(i)
	} else {
		ae.pending[i] = overlay(nil, tombstones, ae.pending[i])
	}
	return nil
}

// tally counts the pending records into page i, and drops tombstones that hide nothing.
//
// That takes a lookup for each. Where the page's index is neither cached nor can
// be, puts are taken for new keys, until the debt is large enough to be worth a look.
func (ae *arrayEdit) tally(l array.Leaf, i int) (err error) {
	p, items, c := &ae.Pages[i], ae.pending[i], ae.e.store.cache
	var b []byte
	var x *page.Index
	if p.Used > 0 {
		if x = p.Cached.Index(); x != nil && x.Covered() != p.Used {
			x = nil
		}
		if x == nil && !c.Roomy() && p.Large == 0 && int(p.Debt)+len(items) <= int(p.Count)/4 && !slices.ContainsFunc(items, isTombstone) {
			p.Debt += int32(len(items))
		} else if x != nil && p.Debt == 0 {
			b, err = l.Unverified() // the index alone shows most keys to be new, so the page stays untouched
		} else {
			b, err = l.Bytes()
		}
		if err != nil {
			return err
		}
	}
	if b != nil && (p.Debt > 0 || x == nil && (c.Roomy() || len(items) > fewLookups)) {
		if x, p.Tally, err = page.NewIndex(b, ae.PageSize); err != nil {
			return l.Damage(err)
		}
		if p.Debt = 0; c.Roomy() {
			c.Put(p.Cached, x, nil)
		}
	}
	kept := items[:0]
	for _, it := range items {
		var old record.Record
		if b != nil {
			if old, err = array.LookUp(x, b, it.Record.Key()); err != nil {
				return l.Damage(err)
			}
		}
		if b != nil && (old != nil || isTombstone(it)) {
			if _, err := l.Bytes(); err != nil {
				return err
			}
		}
		if old != nil || !isTombstone(it) {
			p.Add(old, -1)
			p.Add(it.Record, 1)
			kept = append(kept, it)
		}
	}
	ae.pending[i] = kept
	return nil
}

// length returns how long page i would be with items appended.
func (ae *arrayEdit) length(i int, items []page.Item) int64 {
	if len(items) == 0 {
		return int64(ae.Pages[i].Used)
	}
	return int64(ae.Pages[i].Used) + page.RunOverhead + costOf(items)
}

// gather appends the live records of the pages from lo up to hi, pending ones
// included. stored is the cost of those that were on disk already. With detach,
// large values will be copied too, when their records are written.
func (ae *arrayEdit) gather(dst []page.Item, lo, hi int, detach bool) (_ []page.Item, stored int64, err error) {
	e, start := ae.e, len(dst)
	for i := lo; i < hi; i++ {
		if e.live = e.live[:0]; ae.Pages[i].Used > 0 {
			if e.live, err = ae.old.Leaf(i).AppendLive(e.live, e.set.Clock); err != nil {
				return nil, 0, err
			}
		}
		n := len(dst)
		dst = overlay(dst, e.live, ae.pending[i])
		stored += costOf(dst[n:]) - costOf(ae.pending[i])
		if slices.ContainsFunc(ae.pending[i], isTombstone) {
			dst = dst[:n+len(slices.DeleteFunc(dst[n:], isTombstone))]
		}
	}
	if detach && ae.Values > 0 {
		for j := start; j < len(dst); j++ {
			if ref := dst[j].Record.Ref(); ref.Offset > 0 {
				dst[j].Record = e.placeholder(dst[j].Record.Key(), largeValue{array: ae.old, ref: ref})
				stored += int64(ref.Length)
			}
		}
	}
	return dst, stored, nil
}

// spanOf returns the keys that belong in the pages from lo up to hi, of which one
// at least is fenced.
func (ae *arrayEdit) spanOf(lo, hi int) record.Span {
	fenced := func(p array.Page) bool { return p.Fenced }
	span := ae.span()
	if slices.ContainsFunc(ae.Pages[:lo], fenced) {
		span.Start = ae.Pages[lo+slices.IndexFunc(ae.Pages[lo:hi], fenced)].Fence
	}
	if i := slices.IndexFunc(ae.Pages[hi:], fenced); i >= 0 {
		span.End = ae.Pages[hi+i].Fence
	}
	return span
}

// narrow gives up the keys of the overflows.
func (ae *arrayEdit) narrow() {
	if ae.before.items != nil {
		ae.Low = bytes.Clone(ae.before.fence)
	}
	if ae.after.items != nil {
		ae.high = ae.after.fence
	}
}

// assign makes the cuts of items the content of the empty pages from i on.
func (ae *arrayEdit) assign(i int, items []page.Item, cuts []plan.Cut) {
	for _, c := range cuts {
		i += c.Before
		p := &ae.Pages[i]
		p.Fenced, p.Fence, ae.pending[i] = true, c.Fence, items[c.Lo:c.Hi:c.Hi]
		for _, it := range ae.pending[i] {
			p.Add(it.Record, 1)
		}
		i += 1 + c.After
	}
}
