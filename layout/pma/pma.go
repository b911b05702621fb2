// Package pma holds two black boxes for list labeling: the packed-memory array
// (Bender, Demaine and Farach-Colton, 2000) and its adaptive variant (Bender
// and Hu, 2007).
//
// Both give every node of the tree over the leaves a density threshold, which
// tightens from a leaf to the root, and answer a full leaf by respreading its
// lowest ancestor that is within threshold. The slack between two levels pays
// for the next respread, so an insert moves O(log² n) items amortized. They
// differ in how they spread: the classic one evenly, the adaptive one with more
// room where inserts have lately landed.
package pma

import "github.com/lladb/db/layout"

// Thresholds are the greatest densities allowed at a leaf and at the root, with
// 0 < Root <= Leaf <= 1. The levels between are interpolated.
type Thresholds struct{ Leaf, Root float64 }

var (
	// paper is what "Online List Labeling with Predictions" measures with.
	paper = Thresholds{Leaf: 0.9, Root: 0.5}
	// sparsest is how thin the adaptive spread may leave a node. Nothing else
	// can thin one, because deletes wait for the end of an epoch.
	sparsest = Thresholds{Leaf: 0.1, Root: 0.2}
)

// Classic returns the PMA with thresholds from 0.9 at a leaf to 0.5 at the root.
func Classic() layout.BlackBox { return paper.Classic() }

// Adaptive returns the APMA with the thresholds of [Classic].
func Adaptive() layout.BlackBox { return paper.Adaptive() }

// Classic returns the PMA with thresholds t. It prints as "pma".
func (t Thresholds) Classic() layout.BlackBox { return classic{t} }

// Adaptive returns the APMA with thresholds t. It prints as "apma".
func (t Thresholds) Adaptive() layout.BlackBox { return adaptive{classic{t}} }

// at returns the threshold at the given height of a tree whose root is at top.
func (t Thresholds) at(height, top int) float64 {
	if top == 0 {
		return t.Leaf
	}
	share := float64(height) / float64(top)
	// The conversions forbid a fused multiply-add, so that every processor
	// decides alike about a node that is exactly at its threshold.
	return float64(t.Leaf*(1-share)) + float64(t.Root*share)
}

type classic struct{ upper Thresholds }

func (classic) String() string { return "pma" }

// Window returns the lowest node above leaf, or leaf itself, that is within its
// threshold.
func (c classic) Window(occ layout.Occupancy, lla layout.Window, leaf int) (layout.Window, bool) {
	top := lla.Height()
	for height := 0; height <= top; height++ {
		w := lla.Node(leaf, height)
		if float64(occ.Weight(w)) <= c.upper.at(height, top)*float64(occ.Capacity(w)) {
			return w, true
		}
	}
	return layout.Window{}, false
}

// Spread gives every leaf of w the same density.
func (classic) Spread(occ layout.Occupancy, _, w layout.Window, _ []layout.Marker) []int64 {
	shares := make([]int64, w.Len())
	spreadEvenly(occ, w, occ.Weight(w), shares)
	return shares
}

// spreadEvenly divides weight among the leaves of w in proportion to capacity.
func spreadEvenly(occ layout.Occupancy, w layout.Window, weight int64, shares []int64) {
	total := occ.Capacity(w)
	var room, given int64
	for i := range shares {
		room += occ.Capacity(layout.Window{Lo: w.Lo + i, Hi: w.Lo + i + 1})
		upTo := proportion(weight, room, total)
		shares[i], given = upTo-given, upTo
	}
}
