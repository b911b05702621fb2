package learned

import "slices"

// marker is a key after which inserts have lately landed.
type marker struct{ slot, count int }

// markers is the adaptive PMA's memory of inserts, freshest first. The list
// keeps it, because a black box has no state.
type markers []marker

// note records an insert after the key in slot. There are at most limit
// markers, each counting to at most limit. An insert that cannot be counted
// wears down the stalest marker instead, so that old habits fade.
func (ms markers) note(slot, limit int) markers {
	i := slices.IndexFunc(ms, func(m marker) bool { return m.slot == slot })
	if i < 0 && len(ms) < limit {
		return slices.Insert(ms, 0, marker{slot, 1})
	}
	if i > 0 {
		ms[i-1], ms[i] = ms[i], ms[i-1]
		i--
	}
	if i >= 0 && ms[i].count < limit {
		ms[i].count++
		return ms
	}
	stalest := len(ms) - 1
	if ms[stalest].count--; ms[stalest].count == 0 {
		return ms[:stalest]
	}
	return ms
}

// shift follows the keys in slots [lo, hi) as they move by delta.
func (ms markers) shift(lo, hi, delta int) {
	for i, m := range ms {
		if lo <= m.slot && m.slot < hi {
			ms[i].slot += delta
		}
	}
}
