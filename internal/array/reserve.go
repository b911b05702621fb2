package array

import (
	"slices"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/layout/learned"
)

// reserve returns a with new pages for the keys that the caller expects in it, if
// those crowd into a small part of it.
//
// This is a move onto more pages than the window had. An array's capacity is fixed
// only because its future is unknown, and here the caller has told it. So the burst
// costs one window, where it would have cost the whole array.
func (e *Editor) reserve(a *Array) (*Array, error) {
	x := e.store.expected.Load()
	if x == nil {
		return a, nil
	}
	x = &expectation{keys: x.due, each: x.each}
	keys, each := x.within(a.Span())
	if len(keys) == 0 {
		return a, nil
	}
	lo, hi := int(a.fenced[a.fences.find(keys[0])]), int(a.fenced[a.fences.find(keys[len(keys)-1])])+1
	var stored int64
	for _, p := range a.Pages[lo:hi] {
		stored += int64(p.Bytes)
	}
	coming := int64(each * float32(len(keys)))
	if stored+coming <= int64(hi-lo+1)*int64(a.PageSize) || stored > a.Totals.Live/2 || a.Totals.Live+coming > maxArrayGrowth*e.target() {
		return a, nil
	}
	d := e.newDraft(a)
	items, stored, err := d.gather(nil, lo, hi, false)
	if err != nil {
		return nil, err
	}
	span, f := d.spanOf(lo, hi), e.predict(items)
	f.scale(horizon*float32(f.cost), horizon*float32(f.cost))
	f.expect(x, span, a.PageSize)
	leaves := f.cut(nil, 1, float32(fill(a.PageSize)-page.RunOverhead))
	for i := lo; i < hi; i++ {
		d.vacate(i)
	}
	pages := make([]Page, countPages(leaves))
	slot := d.claim(len(pages))
	for i := range pages {
		pages[i].Slot = slot + uint32(i)
	}
	d.Pages = slices.Replace(d.Pages, lo, hi, pages...)
	d.pending, d.Tree = make([][]page.Item, len(d.Pages)), learned.NewTree(len(d.Pages))
	d.assign(lo, f, leaves, span.Start)
	d.noteMove(Move{d.File, lo, lo + len(pages), slot, stored, false})
	return d.finish()
}
