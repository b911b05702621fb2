package array

import (
	"slices"

	"github.com/lladb/db/internal/page"
)

// place finds room for a draft's pending records, and writes them. Each page that
// is too full tries the cheapest way first: a spill, which moves nothing, then a
// move, then a rebuild of the whole array.
func (d *draft) place() ([]*Array, error) {
	var full []int
	for i := range d.Pages {
		if len(d.pending[i]) == 0 {
			continue
		}
		length := d.length(i, d.pending[i])
		over := length > int64(d.PageSize)
		// A front leaves a page before it is quite full, for the sake of late keys.
		if over || d.sated(i) || length > fill(d.PageSize) && d.besideOpen(i) {
			spilled, err := d.spill(i)
			if err != nil {
				return nil, err
			}
			if over && !spilled {
				full = append(full, i)
				d.e.set.Counters.MissedBytes += min(length-int64(d.PageSize), costOf(d.pending[i]))
			}
		}
	}
	d.cutOff()
	arrays, err := d.sprout(d.old.Low, d.before)
	if err != nil {
		return nil, err
	}
	middle, err := d.settle(full)
	if err != nil {
		return nil, err
	}
	last, err := d.sprout(d.after.fence, d.after)
	return slices.Concat(arrays, middle, last), err
}

// sprout builds the arrays of an offshoot. A front that has filled one array is
// given room for a larger one.
func (d *draft) sprout(low []byte, o offshoot) ([]*Array, error) {
	return d.e.build(low, o.items, buildOptions{reserve: 2 * d.old.Totals.Live})
}

// settle makes room in the pages that are full, and writes the draft.
func (d *draft) settle(full []int) ([]*Array, error) {
	plans, ok := d.plan(full)
	if !ok || d.epochOver(plans) {
		return d.rebuild()
	}
	for _, plan := range plans {
		if ok, err := d.move(plan); err != nil {
			return nil, err
		} else if !ok {
			return d.rebuild()
		}
	}
	a, err := d.finish()
	return []*Array{a}, err
}

// epochOver reports whether a rebuild is better than carrying out plans.
func (d *draft) epochOver(plans []plan) bool {
	var live, records, moving int64
	dead := d.Values
	for i := range d.Pages {
		if p := &d.Pages[i]; p.Count > 0 {
			live, records = live+int64(p.Bytes)+p.Large, records+int64(p.Count)
			dead += d.length(i, d.pending[i]) - page.RunOverhead - int64(p.Bytes) - p.Large
		}
		for _, it := range d.pending[i] {
			dead += int64(it.Record.Ref().Length) // counted in Large, and not yet in Values
		}
	}
	slots := d.Tail - d.Values
	for _, plan := range plans {
		slots += int64(plan.Window.Len() * d.PageSize)
		for _, p := range d.Pages[plan.Window.Lo:plan.Window.Hi] {
			moving += min(int64(p.Bytes), int64(p.Used))
		}
	}
	if d.e.store.noPunch.Load() {
		dead += d.Waste
	}
	return moving > 0 && d.Moved+moving > live/2 || // moves have cost half of what a rebuild would
		dead > live/2+d.deadSlack() ||
		slots > int64(2*len(d.Pages)+16)*int64(d.PageSize) ||
		live > maxArrayGrowth*d.e.target() && records > 1
}

// deadSlack is the dead bytes that are never worth a rebuild.
func (a *Array) deadSlack() int64 { return int64(min(a.PageSize, 4*blockSize)) }

// rebuild ends the epoch: the draft's records go to new arrays.
func (d *draft) rebuild() ([]*Array, error) {
	return d.e.rebuild([]*draft{d}, buildOptions{})
}
