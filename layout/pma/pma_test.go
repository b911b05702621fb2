package pma

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/layout"
)

// row is leaves of one capacity.
type row struct {
	capacity int64
	weights  []int64
}

func (r row) all() layout.Window             { return layout.Window{Hi: len(r.weights)} }
func (r row) Capacity(w layout.Window) int64 { return r.capacity * int64(w.Len()) }

func (r row) Weight(w layout.Window) (sum int64) {
	for _, weight := range r.weights[w.Lo:w.Hi] {
		sum += weight
	}
	return sum
}

// Over four leaves, the paper's thresholds are 0.9, 0.7 and 0.5.
func TestWindowIsTheLowestNodeWithinThreshold(t *testing.T) {
	for _, c := range []struct {
		box     layout.BlackBox
		weights []int64
		leaves  int // in the window around leaf 0, or 0 if there is none
	}{
		{Classic(), []int64{90, 90, 90, 90}, 1},
		{Classic(), []int64{91, 48, 90, 90}, 2},
		{Classic(), []int64{91, 50, 59, 0}, 4},
		{Adaptive(), []int64{91, 50, 59, 0}, 4},
		{Classic(), []int64{91, 50, 59, 1}, 0},
		{Thresholds{Leaf: 1, Root: 0.8}.Classic(), []int64{101, 80, 90, 40}, 4},
	} {
		r := row{100, c.weights}
		if w, ok := c.box.Window(r, r.all(), 0); w != (layout.Window{Hi: c.leaves}) || ok != (c.leaves > 0) {
			t.Errorf("%v over %v: got %v, %v, want %d leaves", c.box, c.weights, w, ok, c.leaves)
		}
	}
}

func randomMarkers(rng *rand.Rand, weight int64) []layout.Marker {
	markers := make([]layout.Marker, rng.IntN(6))
	for i := range markers {
		markers[i] = layout.Marker{At: rng.Int64N(weight + 1), Count: 1 + rng.Int64N(10)}
	}
	slices.SortFunc(markers, func(a, b layout.Marker) int { return cmp.Compare(a.At, b.At) })
	return markers
}

func TestSpreadKeepsEveryItemAndFits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 5000 {
		r := row{[]int64{4, 37, 1 << 16, 1 << 40}[rng.IntN(4)], make([]int64, 1+rng.IntN(40))}
		for i := range r.weights {
			r.weights[i] = rng.Int64N(r.capacity + 1)
		}
		w := r.all().Node(rng.IntN(len(r.weights)), rng.IntN(7))
		markers := randomMarkers(rng, r.Weight(w))
		even, adapted := Classic().Spread(r, r.all(), w, markers), Adaptive().Spread(r, r.all(), w, markers)
		for _, shares := range [][]int64{even, adapted} {
			got := row{r.capacity, shares}
			if len(shares) != w.Len() || got.Weight(got.all()) != r.Weight(w) || slices.Min(shares) < 0 || slices.Max(shares) > r.capacity {
				t.Fatalf("window %v of %v with markers %v was spread as %v", w, r, markers, shares)
			}
		}
		if slices.Max(even)-slices.Min(even) > 1 || len(markers) == 0 && !slices.Equal(even, adapted) {
			t.Fatalf("with markers %v: classic %v, adaptive %v", markers, even, adapted)
		}
	}
}

func TestAdaptiveLeavesRoomAtAMarker(t *testing.T) {
	r := row{100, slices.Repeat([]int64{40}, 8)}
	for at, leaf := range map[int64]int{1: 0, 320: 7} {
		shares := Adaptive().Spread(r, r.all(), r.all(), []layout.Marker{{At: at, Count: 5}})
		if shares[leaf] > 20 || shares[leaf] != slices.Min(shares) {
			t.Errorf("a marker at %d gave %v", at, shares)
		}
	}
}

func TestBalanceIsAsGoodAsTryingEveryCut(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	for range 5000 {
		h := halves{left: 20 + rng.Int64N(100), right: 20 + rng.Int64N(100)}
		h.weight = 1 + rng.Int64N((h.left+h.right)*3/4)
		markers := randomMarkers(rng, h.weight)
		imbalance := func(cut int64) float64 {
			var diff float64
			for _, m := range markers {
				if m.At <= cut {
					diff += float64(m.Count) / float64(h.left-cut)
				} else {
					diff -= float64(m.Count) / float64(h.right-h.weight+cut)
				}
			}
			return math.Abs(diff)
		}
		got := h.balance(0, markers, 0.1, 0.8)
		lo, hi := h.bounds(0.1, 0.8)
		for cut := lo; cut <= hi; cut++ {
			if len(markers) > 0 && (got < lo || got > hi) || imbalance(cut) < imbalance(got)-1e-9 {
				t.Fatalf("%+v with %v: cut at %d, but %d in [%d, %d] is better", h, markers, got, cut, lo, hi)
			}
		}
	}
}
