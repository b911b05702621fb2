package edit

import (
	"bytes"
	"slices"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/layout/learned"
)

// An array smaller than this share of the target is rebuilt when a front leaves
// it, and a larger one is left as it is, with a new array beside it.
const minArrayShare = 16

// largeWithOneFront reports whether the array is large enough, and page i gets all its writes.
// If those lie past its end, they had better start a new one.
func (ae *arrayEdit) largeWithOneFront(i int) bool {
	return len(ae.pending[i]) == ae.incoming && ae.old.Totals.Live >= ae.e.target()
}

func (ae *arrayEdit) besideOpen(i int) bool {
	return i > 0 && !ae.Pages[i-1].Fenced || i+1 < len(ae.Pages) && !ae.Pages[i+1].Fenced
}

// side is the room on one side of a page.
type side struct {
	step  int  // 1 for the side of larger keys, or -1
	open  int  // pages
	grows bool // past them, a new array may start
}

func (ae *arrayEdit) side(i, step int, beyond []page.Item) side {
	s, j := side{step: step}, i+step
	for ; j >= 0 && j < len(ae.Pages) && !ae.Pages[j].Fenced; j += step {
		s.open++
	}
	// One stray key is no front, and must not start an array.
	front := len(beyond) == ae.incoming || costOf(beyond) >= int64(ae.PageSize)/2
	s.grows = (j < 0 || j == len(ae.Pages)) && front && ae.old.Totals.Live >= ae.e.minArray()
	if s.grows && ae.largeWithOneFront(i) {
		s.open = 0
	}
	return s
}

// spill sends the pending keys of page i that lie beyond all its stored keys to
// the open pages beside it. It reports whether that made room, and if not, it
// changes nothing.
func (ae *arrayEdit) spill(i int) (bool, error) {
	items := ae.pending[i]
	first, last, err := ae.ends(i)
	if err != nil {
		return false, err
	}
	lo, hi := countBelow(items, first), countBelow(items, append(slices.Clip(last), 0))
	down, up := ae.side(i, -1, items[:lo]), ae.side(i, 1, items[hi:])
	if down.open == 0 && !down.grows {
		lo = 0
	}
	if up.open == 0 && !up.grows {
		hi = len(items)
	}
	if ae.length(i, items[lo:hi]) > int64(ae.PageSize) {
		return false, nil
	}
	room := plan.Fill(ae.PageSize) - int64(ae.Pages[i].Used) - page.RunOverhead - costOf(items[lo:hi])
	if ae.largeWithOneFront(i) && (up.grows || down.grows) {
		room = 0
	}
	for ; hi < len(items) && int64(page.Cost(items[hi].Record)) <= room; hi++ {
		room -= int64(page.Cost(items[hi].Record))
	}
	for ; lo > 0 && int64(page.Cost(items[lo-1].Record)) <= room; lo-- {
		room -= int64(page.Cost(items[lo-1].Record))
	}
	below, above := ae.route(items[:lo], down), ae.route(items[hi:], up)
	if len(below) > down.open && !down.grows || len(above) > up.open && !up.grows {
		return false, nil
	}
	if ae.pending[i] = items[lo:hi:hi]; lo < hi {
		first = slices.MinFunc([][]byte{first, items[lo].Record.Key()}, bytes.Compare)
		last = slices.MaxFunc([][]byte{last, items[hi-1].Record.Key()}, bytes.Compare)
	}
	ae.spillDown(i, first, below, down.open)
	ae.spillUp(i, last, above, up.open)
	return true, nil
}

// ends returns the smallest and largest key that must stay in page i.
func (ae *arrayEdit) ends(i int) (first, last []byte, err error) {
	p, items := &ae.Pages[i], ae.pending[i]
	if p.Used == 0 {
		key := items[0].Record.Key()
		if ae.side(i, -1, nil).open > ae.side(i, 1, nil).open {
			key = items[len(items)-1].Record.Key()
		}
		return key, key, nil
	}
	b, err := ae.old.Leaf(i).Bytes()
	if err != nil {
		return nil, nil, err
	}
	if first, last, err = page.Ends(b); err != nil {
		return nil, nil, ae.old.Leaf(i).Damage(err)
	}
	return first, last, nil
}

// route divides items among the open pages of a side, nearest first. A key's
// predicted rank is the head of the front plus the bytes that arrive between. Keys
// that are predicted past the open pages make one last group.
func (ae *arrayEdit) route(items []page.Item, s side) (groups [][]page.Item) {
	limit := plan.Fill(ae.PageSize) - page.RunOverhead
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

// transfer moves pending records, all of them new keys, out of page from's tally and
// into page to, if that is not negative.
func (ae *arrayEdit) transfer(items []page.Item, from, to int) {
	for _, it := range items {
		ae.Pages[from].Add(it.Record, -1)
		if to >= 0 {
			ae.Pages[to].Add(it.Record, 1)
		}
	}
	if to >= 0 {
		ae.pending[to], ae.Pages[to].Fenced = items, true
	}
}

func (ae *arrayEdit) spillUp(i int, last []byte, groups [][]page.Item, open int) {
	for n, items := range groups {
		fence := plan.Separator(last, items[0].Record.Key(), true)
		last = items[len(items)-1].Record.Key()
		if n == open {
			ae.transfer(items, i, -1)
			ae.after = overflow{items, fence}
			return
		}
		ae.transfer(items, i, i+1+n)
		ae.Pages[i+1+n].Fence = fence
	}
}

func (ae *arrayEdit) spillDown(i int, first []byte, groups [][]page.Item, open int) {
	for n, items := range groups {
		fence := plan.Separator(items[len(items)-1].Record.Key(), first, false)
		first = items[0].Record.Key()
		if n == open {
			ae.transfer(items, i, -1)
			ae.before = overflow{items, fence}
			return
		}
		ae.transfer(items, i, i-1-n)
		ae.Pages[i-1-n].Fence, ae.Pages[i-n].Fence = ae.Pages[i-n].Fence, fence
	}
}
