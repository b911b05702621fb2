package pma

import (
	"math"
	"math/bits"

	"github.com/lladb/db/layout"
)

type adaptive struct{ classic }

func (adaptive) String() string { return "apma" }

// Spread halves w again and again, each time dividing the weight so that both
// halves expect as many inserts per unit of free room.
func (a adaptive) Spread(occ layout.Occupancy, lla, w layout.Window, markers []layout.Marker) []int64 {
	shares := make([]int64, w.Len())
	s := spreader{occ: occ, upper: a.upper, top: lla.Height()}
	s.spread(w, 0, occ.Weight(w), markers, shares)
	return shares
}

type spreader struct {
	occ   layout.Occupancy
	upper Thresholds
	top   int // the height of the actual LLA
}

// spread fills in the shares of w, which gets weight after the first skip.
func (s spreader) spread(w layout.Window, skip, weight int64, markers []layout.Marker, shares []int64) {
	if len(markers) == 0 || w.Len() <= 1 {
		spreadEvenly(s.occ, w, weight, shares)
		return
	}
	height := w.Height()
	left := w.Node(w.Lo, height-1)
	right := layout.Window{Lo: left.Hi, Hi: w.Hi}
	h := halves{weight: weight, left: s.occ.Capacity(left), right: s.occ.Capacity(right)}
	cut := h.balance(skip, markers, sparsest.at(height, s.top), s.upper.at(height, s.top))

	// A marker follows the item before it, next to which inserts will land.
	n := 0
	for n < len(markers) && markers[n].At <= skip+cut {
		n++
	}
	s.spread(left, skip, cut, markers[:n], shares[:left.Len()])
	s.spread(right, skip+cut, weight-cut, markers[n:], shares[left.Len():])
}

// halves is a weight to be cut between two nodes of the given capacities.
type halves struct{ weight, left, right int64 }

// even returns the left half's weight when both are equally dense.
func (h halves) even() int64 { return proportion(h.weight, h.left, h.left+h.right) }

// bounds returns the least and the greatest cut that keep both halves between
// two densities. The even cut is always allowed, so that there is one.
func (h halves) bounds(lower, upper float64) (lo, hi int64) {
	left, right := float64(h.left), float64(h.right)
	lo = max(int64(math.Ceil(lower*left)), h.weight-int64(upper*right))
	hi = min(int64(upper*left), h.weight-int64(math.Ceil(lower*right)))
	if lo > hi {
		return h.even(), h.even()
	}
	return lo, hi
}

// balance returns the left half's weight that makes the halves' marker counts
// per unit of free room most alike, the nearest to even among equals.
//
// Between two markers the counts are fixed and the difference is monotone in
// the cut, so each such stretch is solved for its root rather than scanned.
func (h halves) balance(skip int64, markers []layout.Marker, lower, upper float64) int64 {
	var before, after float64
	for _, m := range markers {
		after += float64(m.Count)
	}
	even := h.even()
	if after <= 0 {
		return even
	}
	lo, hi := h.bounds(lower, upper)
	best, least := even, math.Inf(1)
	for i := 0; i <= len(markers); i++ {
		from, to := lo, hi
		if i > 0 {
			from = max(from, markers[i-1].At-skip)
			before += float64(markers[i-1].Count)
			after -= float64(markers[i-1].Count)
		}
		if i < len(markers) {
			to = min(to, markers[i].At-skip-1)
		}
		if from > to {
			continue
		}
		root := int64((after*float64(h.left) - before*float64(h.right-h.weight)) / (before + after))
		for _, cut := range [2]int64{root, root + 1} {
			cut = min(max(cut, from), to)
			diff := math.Abs(pressure(before, h.left-cut) - pressure(after, h.right-h.weight+cut))
			if diff < least || diff == least && distance(cut, even) < distance(best, even) {
				best, least = cut, diff
			}
		}
	}
	return best
}

// pressure returns the inserts expected per unit of free room.
func pressure(inserts float64, free int64) float64 {
	if inserts == 0 {
		return 0
	}
	return inserts / float64(max(free, 0))
}

func distance(a, b int64) int64 { return max(a-b, b-a) }

// proportion returns weight*part/whole, for part <= whole, without overflow.
func proportion(weight, part, whole int64) int64 {
	if part >= whole {
		return weight
	}
	hi, lo := bits.Mul64(uint64(weight), uint64(part))
	q, _ := bits.Div64(hi, lo, uint64(whole))
	return int64(q)
}
