package rank

import (
	"cmp"
	"slices"
)

// Number is a key on which a straight line can be fitted.
type Number interface {
	~int | ~int8 | ~int16 | ~int32 | ~int64 |
		~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~float32 | ~float64
}

// None predicts rank zero for every key, which leaves the black box to work alone.
func None[K cmp.Ordered]() Method[K] {
	return Method[K]{"none", func([]K, int) Predictor[K] {
		return func(K) int { return 0 }
	}}
}

// Empirical is the paper's first predictor: the number of training keys that
// are strictly smaller, scaled to n.
func Empirical[K cmp.Ordered]() Method[K] {
	return Method[K]{"empirical", empirical[K]}
}

func empirical[K cmp.Ordered](train []K, n int) Predictor[K] {
	sorted := slices.Clone(train)
	slices.Sort(sorted)
	return func(key K) int {
		smaller, _ := slices.BinarySearch(sorted, key)
		return clamp(float64(smaller)*float64(n)/float64(max(len(sorted), 1)), n)
	}
}

// Trend is the paper's second predictor: [Empirical], after each training key
// is carried along the best-fit line to its place in the time to come.
func Trend[K Number]() Method[K] {
	return Method[K]{"trend", func(train []K, n int) Predictor[K] {
		a, size := slope(train), float64(len(train))
		carried := make([]float64, len(train))
		for i, key := range train {
			carried[i] = float64(key) + a*(size+float64(i+1)*(float64(n)/size-1))
		}
		predict := empirical(carried, n)
		return func(key K) int { return predict(float64(key)) }
	}}
}

// slope returns that of the least-squares line through keys, by their index.
func slope[K Number](keys []K) float64 {
	if len(keys) < 2 {
		return 0
	}
	middle := float64(len(keys)-1) / 2
	var covariance, variance float64
	for i, key := range keys {
		dx := float64(i) - middle
		covariance += dx * (float64(key) - float64(keys[0]))
		variance += dx * dx
	}
	return covariance / variance
}

// clamp returns the rank in [0, n) that holds position.
func clamp(position float64, n int) int {
	return max(int(min(position, float64(n-1))), 0)
}
