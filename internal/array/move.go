package array

import (
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/learned"
)

// maxDensity is how full an actual LLA may be before it merges with its sibling.
const maxDensity = 0.85

type plan struct {
	learned.Plan
	occupancy occupancy
}

// occupancy is the running sum of the pages' live bytes.
type occupancy struct {
	before   []int64
	capacity int64
}

func (o occupancy) Weight(w layout.Window) int64   { return o.before[w.Hi] - o.before[w.Lo] }
func (o occupancy) Capacity(w layout.Window) int64 { return o.capacity * int64(w.Len()) }

// occupancy weighs the pages, with the keys that the caller expects in them.
func (d *draft) occupancy() occupancy {
	o := occupancy{make([]int64, len(d.Pages)+1), int64(d.PageSize - page.RunOverhead)}
	expected := d.e.store.expected.Load()
	span := d.Span()
	for i := len(d.Pages) - 1; i >= 0; i-- {
		if p := &d.Pages[i]; p.Fenced {
			span.Start = p.Fence
			keys, each := expected.within(span.Clip(d.Span()))
			o.before[i+1], span.End = int64(p.Bytes)+int64(float32(len(keys))*each), p.Fence
		}
	}
	for i := range d.Pages {
		o.before[i+1] += o.before[i]
	}
	return o
}

// plan asks the LearnedLLA for windows that make room in the full pages. The
// windows are in order and disjoint. ok is false if the root is too dense.
func (d *draft) plan(full []int) (plans []plan, ok bool) {
	if len(full) == 0 {
		return nil, true
	}
	occ := d.occupancy()
	d.Tree = d.Tree.Clone()
	for _, i := range full {
		if n := len(plans); n > 0 && i < plans[n-1].Window.Hi {
			continue
		}
		p, ok := d.Tree.Plan(occ, d.e.store.cfg.BlackBox, i, maxDensity)
		if w := p.Window; !ok || w.Lo < p.LLA.Lo || w.Lo > i || w.Hi <= i || w.Hi > p.LLA.Hi {
			return nil, false
		}
		for n := len(plans); n > 0 && plans[n-1].Window.Hi > p.Window.Lo; n-- {
			p.Window.Lo, plans = min(p.Window.Lo, plans[n-1].Window.Lo), plans[:n-1]
		}
		plans = append(plans, plan{p, occ})
	}
	return plans, true
}

// markers says where in w the pending records landed, for an adaptive black box.
func (d *draft) markers(p plan) (markers []layout.Marker) {
	for i := p.Window.Lo; i < p.Window.Hi; i++ {
		if n := len(d.pending[i]); n > 0 {
			at := p.occupancy.Weight(layout.Window{Lo: p.Window.Lo, Hi: i}) + int64(d.Pages[i].Bytes)/2
			markers = append(markers, layout.Marker{At: at, Count: int64(n)})
		}
	}
	return markers
}

// move respreads a window onto fresh slots in the tail. The model says where its
// room goes, and the black box spreads what the model leaves. ok is false, and
// nothing changed, if the records cannot be cut into that few pages.
func (d *draft) move(p plan) (ok bool, err error) {
	e, w := d.e, p.Window
	// The pages' next runs will refer to these, so they are not scratch.
	items, stored, err := d.gather(nil, w.Lo, w.Hi, false)
	if err != nil {
		return false, err
	}
	span := d.spanOf(w.Lo, w.Hi)
	f := e.predict(items)
	f.shape(e.store.cfg.BlackBox.Spread(p.occupancy, p.LLA, w, d.markers(p)), p.occupancy.capacity)
	free := float32(p.occupancy.Capacity(w) - p.occupancy.Weight(w))
	f.scale(free, free*f.hedge())
	f.expect(e.store.expected.Load(), span, d.PageSize)
	leaves := f.fit(w.Len(), d.PageSize)
	if leaves == nil {
		return false, nil
	}
	slot := d.claim(w.Len())
	for i := w.Lo; i < w.Hi; i++ {
		d.vacate(i)
		d.Pages[i], d.pending[i] = Page{Slot: slot + uint32(i-w.Lo)}, nil
	}
	d.assign(w.Lo, f, leaves, span.Start)
	d.noteMove(Move{d.File, w.Lo, w.Hi, slot, stored, p.Merged})
	return true, nil
}

func (d *draft) noteMove(m Move) {
	c := &d.e.set.Counters
	d.Moved, d.e.moves = d.Moved+m.Bytes, append(d.e.moves, m)
	c.Moves, c.MovedBytes = c.Moves+1, c.MovedBytes+m.Bytes
	if m.Merged {
		c.Merges++
	}
}
