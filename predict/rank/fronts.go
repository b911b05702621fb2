package rank

import "cmp"

// minAdvances is how many steps in one direction make a front. Keys in random
// order take that many into about one gap in 2^minAdvances.
const minAdvances = 16

// Repeats expects the past again, as [Empirical] does, but gives each copy of a
// key a rank of its own, beside the copies before it.
func Repeats[K cmp.Ordered]() Method[K] {
	return Method[K]{"repeats", func(train []K, n int) Predictor[K] {
		h := newHistory(train)
		weights := make([]float64, h.cells())
		for i, t := range h.tallies() {
			t.expect(weights, i, 1)
		}
		return newPlacer(h.cell, weights, nil, n).predict
	}}
}

// Fronts is [Repeats] for keys that come in advancing runs, up or down and any
// number at once, as in "device/time". A run's share of the recent keys is
// expected just past its head, and its predicted rank advances with each key.
func Fronts[K cmp.Ordered]() Method[K] {
	return Method[K]{"fronts", func(train []K, n int) Predictor[K] {
		h := newHistory(train)
		tallies := h.tallies()
		since := len(train) / 2
		fronts := findFronts(tallies, since, len(train))

		weights := make([]float64, h.cells())
		crossed := make([]bool, len(tallies))
		others := len(train) - since // recent arrivals that belong to no front
		for _, f := range fronts {
			for i := f.lo; i < f.hi; i++ {
				if t := tallies[i]; t.first >= since && !crossed[i] {
					crossed[i] = true
					weights[f.gap] += float64(t.count)
					others -= t.count
				}
			}
		}
		for i, t := range tallies {
			if !crossed[i] {
				t.expect(weights, i, float64(others)/float64(since+others))
			}
		}
		return newPlacer(h.cell, weights, fronts, n).predict
	}}
}

// front is a run of new keys, each landing just past the one before.
type front struct {
	gap      int  // the cell just past its head
	down     bool // it runs toward smaller keys
	lo, hi   int  // it crossed the distinct keys [lo, hi)
	advances int  // in this many steps
	period   int  // while this many keys arrived
}

// findFronts returns the fronts that advanced between two times.
func findFronts(tallies []tally, since, now int) []front {
	n := len(tallies)
	fronts := rising(n, func(i int) int { return tallies[i].first }, since, now)
	for _, f := range rising(n, func(i int) int { return tallies[n-1-i].first }, since, now) {
		f.gap, f.down, f.lo, f.hi = 2*n-f.gap, true, n-f.hi, n-f.lo
		fronts = append(fronts, f)
	}
	return fronts
}

// rising finds the upward fronts among n keys in order, given when each was born.
//
// The stack holds keys that are older than every key between them and key i.
// Those of them that are younger than key i each arrived as its predecessor, so
// they are the steps of a run toward it. Stragglers that land behind the head of
// the run leave the stack early, and do not break it.
func rising(n int, born func(int) int, since, now int) []front {
	var fronts []front
	var stack []int
	for i := 0; i <= n; i++ {
		wall := -1 // the end of the key space is older than any key
		if i < n {
			wall = born(i)
		}
		f := front{gap: 2 * i, hi: i, period: now - since}
		for len(stack) > 0 && born(stack[len(stack)-1]) > wall {
			if step := stack[len(stack)-1]; born(step) >= since {
				f.lo = step
				f.advances++
			}
			stack = stack[:len(stack)-1]
		}
		if f.advances >= minAdvances {
			fronts = append(fronts, f)
		}
		stack = append(stack, i)
	}
	return fronts
}

// advance records a step, with left keys still to come after elapsed have, and
// returns the share of the room ahead that the step should take.
func (f *front) advance(elapsed, left int) float64 {
	f.advances++
	steps := float64(f.advances) * float64(max(left, 0)) / float64(f.period+elapsed)
	return 1 / (steps + 2)
}
