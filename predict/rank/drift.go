package rank

import (
	"cmp"
	"math"
	"slices"
)

const (
	// driftBlocks is how many stretches of time each quantile is followed over.
	driftBlocks = 8
	// A quantile is expected to go between slowest and fastest times as far as
	// its speed says. The range leans long: unused room makes the rest a little
	// denser, while a front that overshoots piles all its keys on one rank.
	slowest, fastest = 0.75, 2
	// staying is the share of keys expected where recent keys were, for all that.
	staying = 0.3

	// Multiples of these, modulo one, cover the unit square evenly.
	golden, silver = math.Phi - 1, math.Sqrt2 - 1
)

// Drift expects each quantile of the recent keys to keep moving at its own
// speed. That fits keys that climb while a tail of old ones lingers, and unlike
// [Fronts] it is not misled by a stray key far ahead. Strings are read as
// numerals for this, a digit to a byte.
func Drift[K cmp.Ordered]() Method[K] {
	return Method[K]{"drift", func(train []K, n int) Predictor[K] {
		train = train[len(train)/2:]
		value := newRuler(train)
		recent := make([]float64, len(train))
		for i, key := range train {
			recent[i] = value(key)
		}
		h := newHistory(slices.Concat(recent, carry(recent, n)))
		weights := make([]float64, h.cells())
		for t, i := range h.order {
			if t < len(recent) {
				weights[2*i+1] += staying
			} else {
				weights[2*i] += (1 - staying) / 2
				weights[2*i+2] += (1 - staying) / 2
			}
		}
		return newPlacer(func(key K) int { return h.cell(value(key)) }, weights, nil, n).predict
	}}
}

// carry returns a sample, about as large as keys, of the n keys that will follow.
func carry(keys []float64, n int) []float64 {
	size := len(keys) / driftBlocks
	keys = slices.Clone(keys[len(keys)-size*driftBlocks:])
	for b := range driftBlocks {
		slices.Sort(keys[b*size : (b+1)*size])
	}
	sample := make([]float64, 0, len(keys))
	var path [driftBlocks]float64
	for quantile := range size {
		for b := range path {
			path[b] = keys[b*size+quantile]
		}
		speed := slope(path[:]) // per block
		now := sum(path[:])/driftBlocks + speed*driftBlocks/2
		reach := speed * float64(n) / float64(size)
		for range driftBlocks {
			i := float64(len(sample))
			pace := slowest + (fastest-slowest)*fraction(i*silver)
			sample = append(sample, now+reach*pace*fraction(i*golden))
		}
	}
	return sample
}

func fraction(x float64) float64 { return x - math.Floor(x) }
