package learned

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lladb/db/layout"
)

// respread spreads the keys of window w, and one more, as the black box says.
func (l *List[K]) respread(lla *actual, w layout.Window, in *arrival[K]) error {
	lo, hi := lla.start(w.Lo), lla.start(w.Hi)
	// index returns where the key in slot will stand among the window's keys.
	index := func(slot int) int {
		if slot > in.after {
			return l.used.count(lo, slot) + 1
		}
		return l.used.count(lo, slot)
	}
	var places []layout.Marker
	indexes := make([]int, len(lla.markers))
	for i, m := range lla.markers {
		indexes[i] = -1
		if lo <= m.slot && m.slot < hi {
			indexes[i] = index(m.slot)
			places = append(places, layout.Marker{At: int64(indexes[i]) + 1, Count: int64(m.count)})
		}
	}
	slices.SortFunc(places, func(a, b layout.Marker) int { return cmp.Compare(a.At, b.At) })

	shares := l.box.Spread(&l.occ, lla.leaves(), w, places)
	if err := checkShares(&l.occ, w, shares); err != nil {
		return err
	}
	l.gather(lo, hi, in)
	l.scatter(lla.geometry, w.Lo, shares)
	for i, at := range indexes {
		if at >= 0 {
			lla.markers[i].slot = l.moved[at]
		}
	}
	return nil
}

// layOut makes one actual LLA of the node over ranks, with a fresh black box
// that holds the node's keys and in, if there is one. It is the paper's Init.
func (l *List[K]) layOut(ranks layout.Window, in *arrival[K]) error {
	lo, hi := ranks.Lo*slotsPerRank, ranks.Hi*slotsPerRank
	arriving := 0
	if in != nil {
		arriving = 1
	}
	keys := l.used.count(lo, hi) + arriving
	g := newGeometry(ranks, keys)
	shares := []int64{int64(keys)}
	if g.height > 0 {
		occ := evenOccupancy{g, keys}
		shares = l.box.Spread(occ, g.leaves(), g.leaves(), nil)
		if err := checkShares(occ, g.leaves(), shares); err != nil {
			return err
		}
	}
	l.gather(lo, hi, in)
	l.scatter(g, 0, shares)
	l.tree.join(ranks)
	clear(l.llas[ranks.Lo:ranks.Hi])
	l.llas[ranks.Lo] = actual{geometry: g, keys: keys}
	l.stored += arriving
	return nil
}

// checkShares keeps a faulty black box from losing keys.
func checkShares(occ layout.Occupancy, w layout.Window, shares []int64) error {
	if len(shares) != w.Len() {
		return fmt.Errorf("learned: the black box spread %d leaves as %d", w.Len(), len(shares))
	}
	var sum int64
	for i, share := range shares {
		if room := occ.Capacity(layout.Window{Lo: w.Lo + i, Hi: w.Lo + i + 1}); share < 0 || share > room {
			return fmt.Errorf("learned: the black box gave %d keys to a leaf of %d slots", share, room)
		}
		sum += share
	}
	if want := occ.Weight(w); sum != want {
		return fmt.Errorf("learned: the black box spread %d keys as %d", want, sum)
	}
	return nil
}

// gather empties slots [lo, hi) into l.items, at a move a key, and puts in among
// them, if there is one.
func (l *List[K]) gather(lo, hi int, in *arrival[K]) {
	l.items = l.items[:0]
	before := 0
	for slot := l.used.next(lo); slot >= 0 && slot < hi; slot = l.used.next(slot + 1) {
		l.items = append(l.items, l.take(slot))
		if in != nil && slot <= in.after {
			before++
		}
	}
	l.moves += int64(len(l.items))
	if in != nil {
		l.items = slices.Insert(l.items, before, item[K]{in.key, true})
	}
}

// scatter deals l.items out to the leaves from first on, evenly within each,
// and lists their new slots in l.moved.
func (l *List[K]) scatter(g geometry, first int, shares []int64) {
	l.moved = l.moved[:0]
	for i, share := range shares {
		lo, hi := g.start(first+i), g.start(first+i+1)
		for j := range int(share) {
			slot := lo + (2*j+1)*(hi-lo)/(2*int(share))
			l.put(slot, l.items[len(l.moved)])
			l.moved = append(l.moved, slot)
		}
	}
}
