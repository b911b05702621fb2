package rank

import (
	"cmp"
	"slices"
)

// history is a sequence of keys reduced to what order alone tells: the distinct
// keys, and which of them came when.
//
// Distinct keys cut the key space into cells. Key i is cell 2i+1, the gap
// before it cell 2i, and the last gap cell 2*len(keys).
type history[K cmp.Ordered] struct {
	keys  []K   // distinct, in order
	order []int // for each arrival, its index in keys
}

func newHistory[K cmp.Ordered](train []K) history[K] {
	keys := slices.Clone(train)
	slices.Sort(keys)
	keys = slices.CompactFunc(keys, func(a, b K) bool { return cmp.Compare(a, b) == 0 })
	order := make([]int, len(train))
	for t, key := range train {
		order[t], _ = slices.BinarySearch(keys, key)
	}
	return history[K]{keys, order}
}

func (h history[K]) cells() int { return 2*len(h.keys) + 1 }

// cell returns the cell that holds key.
func (h history[K]) cell(key K) int {
	i, found := slices.BinarySearch(h.keys, key)
	if found {
		return 2*i + 1
	}
	return 2 * i
}

// tally is how often a key came, and when it first did.
type tally struct{ count, first int }

func (h history[K]) tallies() []tally {
	tallies := make([]tally, len(h.keys))
	for t, i := range h.order {
		if tallies[i].count == 0 {
			tallies[i].first = t
		}
		tallies[i].count++
	}
	return tallies
}

// expect adds to weights what the tally of key i foretells, times scale. Its
// repeats foretell more of it. Its first arrival foretells new keys nearby.
func (t tally) expect(weights []float64, i int, scale float64) {
	weights[2*i] += scale / 2
	weights[2*i+1] += scale * float64(t.count-1)
	weights[2*i+2] += scale / 2
}
