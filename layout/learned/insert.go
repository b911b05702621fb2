package learned

import (
	"fmt"

	"github.com/lladb/db/layout"
)

// actual is the state of the black box in one actual LLA.
type actual struct {
	geometry
	keys    int
	markers markers
}

// arrival is a key that has no slot yet.
type arrival[K any] struct {
	key K
	// after is the slot of the key that it follows in its actual LLA. If it
	// comes first there, after is the slot before that LLA's first.
	after int
	// pred is the slot of the last strictly smaller key in the list, or -1.
	pred int
}

// insert routes key to an actual LLA and has the black box there place it,
// unless that would leave the LLA too dense, in which case it merges.
func (l *List[K]) insert(key K, rank int) error {
	pred, succ := l.neighbours(key)
	first, last := max(pred, 0)/slotsPerRank, l.Cap()-1
	if succ >= 0 {
		last = succ / slotsPerRank
	}
	rank = Route(rank, first, last)
	ranks := l.tree.Find(rank)
	in := &arrival[K]{key: key, after: l.position(ranks, pred, succ), pred: pred}

	lla := &l.llas[ranks.Lo]
	room := ranks.Len() * slotsPerRank
	weight := float64(lla.keys + 1)
	if weight <= mergeDensity*float64(lla.size) {
		if done, err := l.place(lla, in); done || err != nil {
			return err
		}
	}
	// The black box is empty or out of threshold. It takes more of its slots
	// if that is enough, and otherwise merges.
	if lla.size == room || weight > mergeDensity*float64(room) {
		if up, ok := l.tree.ancestor(rankOccupancy{l.used, rank}, ranks, mergeDensity); ok {
			ranks = up
		}
	}
	return l.layOut(ranks, in)
}

// position returns the slot that a key follows in the actual LLA over ranks,
// given the slots of its predecessor and successor. Among its equals it follows
// the first that a binary search of the LLA meets.
func (l *List[K]) position(ranks layout.Window, pred, succ int) int {
	base := ranks.Lo * slotsPerRank
	for lo, hi := base, base+l.llas[ranks.Lo].size-1; lo <= hi; {
		mid := int(uint(lo+hi) >> 1)
		switch slot := l.used.prev(mid); {
		case slot < lo || slot <= pred:
			lo = mid + 1
		case succ >= 0 && slot >= succ:
			hi = slot - 1
		default:
			return slot
		}
	}
	return max(pred, base-1)
}

// place inserts by the black box's rules. done is false if the box finds itself
// too dense as a whole.
func (l *List[K]) place(lla *actual, in *arrival[K]) (done bool, err error) {
	leaf := lla.leaf(max(in.after, lla.base))
	l.occ = leafOccupancy{lla.geometry, l.used, leaf}
	w, ok := l.box.Window(&l.occ, lla.leaves(), leaf)
	if !ok {
		return false, nil
	}
	if w.Lo < 0 || w.Lo > leaf || w.Hi <= leaf || w.Hi > lla.leaves().Hi || l.occ.Weight(w) > l.occ.Capacity(w) {
		return false, fmt.Errorf("learned: the black box chose window %v, which cannot take a key for leaf %d of %d", w, leaf, lla.leaves().Hi)
	}
	if in.pred >= lla.base {
		lla.markers = lla.markers.note(in.pred, ceilLog2(lla.size))
	}
	if w.Len() == 1 {
		l.shiftIn(lla, leaf, in)
	} else if err := l.respread(lla, w, in); err != nil {
		return false, err
	}
	lla.keys++
	l.stored++
	return true, nil
}

// shiftIn puts a key into a leaf that has a free slot, shifting its neighbours
// toward the nearer one.
func (l *List[K]) shiftIn(lla *actual, leaf int, in *arrival[K]) {
	lo, hi := lla.start(leaf), lla.start(leaf+1)
	right, left := in.after+1, in.after
	for right < hi && l.used.has(right) {
		right++
	}
	for left >= lo && l.used.has(left) {
		left--
	}
	slot := in.after + 1
	if right < hi && (left < lo || right-slot <= in.after-left) {
		for i := right; i > slot; i-- {
			l.put(i, l.take(i-1))
		}
		lla.markers.shift(slot, right, +1)
		l.moves += int64(right - slot)
	} else {
		slot = in.after
		for i := left; i < slot; i++ {
			l.put(i, l.take(i+1))
		}
		lla.markers.shift(left+1, slot+1, -1)
		l.moves += int64(slot - left)
	}
	l.put(slot, item[K]{in.key, true})
}
