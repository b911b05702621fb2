package array

import (
	"bytes"
	"slices"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/layout/learned"
)

// An array smaller than this share of the target is rebuilt when a front leaves
// it, and a larger one is left as it is, with a new array beside it.
const minArrayShare = 16

// fill returns how full a page is planned to get. The rest absorbs error.
func fill(pageSize int) int64 { return int64(pageSize) * 85 / 100 }

// sated reports whether the array is large enough, and page i gets all its writes.
// If those lie past its end, they had better start a new one.
func (d *draft) sated(i int) bool {
	return len(d.pending[i]) == d.incoming && d.old.Totals.Live >= d.e.target()
}

func (d *draft) besideOpen(i int) bool {
	return i > 0 && !d.Pages[i-1].Fenced || i+1 < len(d.Pages) && !d.Pages[i+1].Fenced
}

// side is the room on one side of a page.
type side struct {
	step  int  // 1 for the side of larger keys, or -1
	open  int  // pages
	grows bool // past them, a new array may start
}

func (d *draft) side(i, step int, beyond []page.Item) side {
	s, j := side{step: step}, i+step
	for ; j >= 0 && j < len(d.Pages) && !d.Pages[j].Fenced; j += step {
		s.open++
	}
	// One stray key is no front, and must not start an array.
	front := len(beyond) == d.incoming || costOf(beyond) >= int64(d.PageSize)/2
	s.grows = (j < 0 || j == len(d.Pages)) && front && d.old.Totals.Live >= d.e.leastArray()
	if s.grows && d.sated(i) {
		s.open = 0
	}
	return s
}

// spill sends the pending keys of page i that lie beyond all its stored keys to
// the open pages beside it. It reports whether that made room, and if not, it
// changes nothing.
func (d *draft) spill(i int) (bool, error) {
	items := d.pending[i]
	first, last, err := d.ends(i)
	if err != nil {
		return false, err
	}
	lo, hi := countBelow(items, first), countBelow(items, append(slices.Clip(last), 0))
	down, up := d.side(i, -1, items[:lo]), d.side(i, 1, items[hi:])
	if down.open == 0 && !down.grows {
		lo = 0
	}
	if up.open == 0 && !up.grows {
		hi = len(items)
	}
	if d.length(i, items[lo:hi]) > int64(d.PageSize) {
		return false, nil
	}
	room := fill(d.PageSize) - int64(d.Pages[i].Used) - page.RunOverhead - costOf(items[lo:hi])
	if d.sated(i) && (up.grows || down.grows) {
		room = 0
	}
	for ; hi < len(items) && int64(page.Cost(items[hi].Record)) <= room; hi++ {
		room -= int64(page.Cost(items[hi].Record))
	}
	for ; lo > 0 && int64(page.Cost(items[lo-1].Record)) <= room; lo-- {
		room -= int64(page.Cost(items[lo-1].Record))
	}
	below, above := d.route(items[:lo], down), d.route(items[hi:], up)
	if len(below) > down.open && !down.grows || len(above) > up.open && !up.grows {
		return false, nil
	}
	if d.pending[i] = items[lo:hi:hi]; lo < hi {
		first = slices.MinFunc([][]byte{first, items[lo].Record.Key()}, bytes.Compare)
		last = slices.MaxFunc([][]byte{last, items[hi-1].Record.Key()}, bytes.Compare)
	}
	d.spillDown(i, first, below, down.open)
	d.spillUp(i, last, above, up.open)
	return true, nil
}

// ends returns the smallest and largest key that must stay in page i.
func (d *draft) ends(i int) (first, last []byte, err error) {
	p, items := &d.Pages[i], d.pending[i]
	if p.Used == 0 {
		key := items[0].Record.Key()
		if d.side(i, -1, nil).open > d.side(i, 1, nil).open {
			key = items[len(items)-1].Record.Key()
		}
		return key, key, nil
	}
	b, err := d.leaf(i).bytes(p)
	if err != nil {
		return nil, nil, err
	}
	if first, last, err = page.Ends(b); err != nil {
		return nil, nil, d.leaf(i).Damage(err)
	}
	return first, last, nil
}

// route divides items among the open pages of a side, nearest first. A key's
// predicted rank is the head of the front plus the bytes that arrive between. Keys
// that are predicted past the open pages make one last group.
func (d *draft) route(items []page.Item, s side) (groups [][]page.Item) {
	limit := fill(d.PageSize) - page.RunOverhead
	leaf, start := 0, 0
	var predicted int
	var used int64
	group := func(from, to int) []page.Item {
		if s.step < 0 {
			from, to = len(items)-to, len(items)-from
		}
		return items[from:to:to]
	}
	for n := range items {
		cost := int64(page.Cost(group(n, n+1)[0].Record))
		if used += cost; used > limit {
			predicted, used = predicted+1, cost
		}
		if next := learned.Route(predicted, leaf, s.open); next != leaf {
			groups, leaf, start = append(groups, group(start, n)), next, n
		}
	}
	if len(items) > 0 {
		groups = append(groups, group(start, len(items)))
	}
	return groups
}

// hand moves pending records, all of them new keys, out of page from's tally and
// into page to, if that is not negative.
func (d *draft) hand(items []page.Item, from, to int) {
	for _, it := range items {
		d.Pages[from].Add(it.Record, -1)
		if to >= 0 {
			d.Pages[to].Add(it.Record, 1)
		}
	}
	if to >= 0 {
		d.pending[to], d.Pages[to].Fenced = items, true
	}
}

func (d *draft) spillUp(i int, last []byte, groups [][]page.Item, open int) {
	for n, items := range groups {
		fence := separator(last, items[0].Record.Key(), true)
		last = items[len(items)-1].Record.Key()
		if n == open {
			d.hand(items, i, -1)
			d.after = offshoot{items, fence}
			return
		}
		d.hand(items, i, i+1+n)
		d.Pages[i+1+n].Fence = fence
	}
}

func (d *draft) spillDown(i int, first []byte, groups [][]page.Item, open int) {
	for n, items := range groups {
		fence := separator(items[len(items)-1].Record.Key(), first, false)
		first = items[0].Record.Key()
		if n == open {
			d.hand(items, i, -1)
			d.before = offshoot{items, fence}
			return
		}
		d.hand(items, i, i-1-n)
		d.Pages[i-1-n].Fence, d.Pages[i-n].Fence = d.Pages[i-n].Fence, fence
	}
}
