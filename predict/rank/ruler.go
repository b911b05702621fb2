package rank

import (
	"cmp"
	"reflect"
)

// maxPlaces is how many bytes of a string count toward its value. The last
// place is then still worth far more than the smallest float64.
const maxPlaces = 64

// newRuler returns a map from keys to numbers that keeps their order, up to
// rounding, and is fine enough to tell keys like those of sample apart.
func newRuler[K cmp.Ordered](sample []K) func(K) float64 {
	var zero K
	switch v := reflect.ValueOf(zero); {
	case v.CanInt():
		return func(key K) float64 { return float64(reflect.ValueOf(key).Int()) }
	case v.CanUint():
		return func(key K) float64 { return float64(reflect.ValueOf(key).Uint()) }
	case v.CanFloat():
		return func(key K) float64 { return reflect.ValueOf(key).Float() }
	}
	var n numeral
	for _, key := range sample {
		n = n.admit(reflect.ValueOf(key).String())
	}
	return func(key K) float64 { return n.value(reflect.ValueOf(key).String()) }
}

// numeral reads strings as fractions in a mixed radix. Each place's digits are
// the bytes seen there, so that "id-0199" and "id-0200" are one step apart.
type numeral []place

type place struct {
	lo, hi byte
	origin byte // counting from a sample's byte keeps a shared prefix from using up precision
}

// admit widens the places to hold s.
func (n numeral) admit(s string) numeral {
	for i := range min(len(s), maxPlaces) {
		lo, hi := s[i], s[i]
		if '0' <= lo && lo <= '9' {
			// A counter's leading digits will change, though they have not yet.
			lo, hi = '0', '9'
		}
		if i == len(n) {
			n = append(n, place{lo, hi, s[i]})
		}
		n[i].lo, n[i].hi = min(n[i].lo, lo), max(n[i].hi, hi)
	}
	return n
}

// value returns the number that s spells. From its end, or a byte that is no
// digit of its place, s counts as all least or all greatest digits.
func (n numeral) value(s string) float64 {
	var under, over bool
	value, unit := 0.0, 1.0
	for i, p := range n {
		if !under && !over {
			under = i == len(s) || s[i] < p.lo
			over = !under && s[i] > p.hi
		}
		digit := p.lo
		if over {
			digit = p.hi
		} else if !under {
			digit = s[i]
		}
		unit /= float64(p.hi-p.lo) + 1
		value += (float64(digit) - float64(p.origin)) * unit
	}
	return value
}
