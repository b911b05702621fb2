package rank

import (
	"cmp"

	"github.com/google/btree"
)

const (
	// hedge is the share of ranks dealt evenly among the cells, whatever the
	// forecast: a cell given too little costs far more than one given too much.
	hedge = 0.1
	// copyWidth is the room, in ranks, that a copy of a key takes. Two keys fit
	// in one rank's slots without a move.
	copyWidth = 0.5

	btreeDegree = 16
)

// placer turns a forecast into ranks. It remembers the ranks it has given, since
// the list will hold each key between its neighbours whatever is predicted: the
// useful prediction is a free place within those bounds.
//
// It works in positions, which are ranks with a fraction.
type placer[K cmp.Ordered] struct {
	cell   func(K) int
	starts []float64      // cell c has the positions from starts[c] to starts[c+1]
	fronts map[int]*front // by the cell they advance into

	n, elapsed  int
	arrived     *btree.BTreeG[*group[K]]
	first, last group[K] // the ends of the chain of groups, which hold no key
	probe       group[K]
}

// group is the copies of one key that have arrived.
type group[K cmp.Ordered] struct {
	key        K
	cell       int
	copies     int
	lo, hi     float64 // the least and the greatest position given to them
	prev, next *group[K]
}

// newPlacer shares n ranks among cells in proportion to their weights.
func newPlacer[K cmp.Ordered](cell func(K) int, weights []float64, fronts []front, n int) *placer[K] {
	p := &placer[K]{
		cell:    cell,
		starts:  make([]float64, len(weights)+1),
		fronts:  make(map[int]*front, len(fronts)),
		n:       n,
		arrived: btree.NewG(btreeDegree, func(a, b *group[K]) bool { return cmp.Less(a.key, b.key) }),
	}
	total, even := sum(weights), 1/float64(len(weights))
	for c, weight := range weights {
		share := even
		if total > 0 {
			share = hedge*even + (1-hedge)*weight/total
		}
		p.starts[c+1] = p.starts[c] + share*float64(n)
	}
	for i, f := range fronts {
		p.fronts[f.gap] = &fronts[i]
	}
	p.first = group[K]{cell: -1, next: &p.last}
	p.last = group[K]{cell: -1, prev: &p.first, lo: float64(n)}
	return p
}

func (p *placer[K]) predict(key K) int {
	p.elapsed++
	p.probe.key = key
	before := &p.first
	p.arrived.DescendLessOrEqual(&p.probe, func(g *group[K]) bool {
		before = g
		return false
	})
	if before != &p.first && cmp.Compare(before.key, key) == 0 {
		return clamp(before.grow(), p.n)
	}
	g := &group[K]{key: key, cell: p.cell(key), copies: 1, prev: before, next: before.next}
	g.lo = p.place(g)
	g.hi = g.lo
	g.prev.next, g.next.prev = g, g
	p.arrived.ReplaceOrInsert(g)
	return clamp(g.lo, p.n)
}

// place returns the position of a key's first copy: the middle of what its
// neighbours have left of its cell, or one step on if it heads a front.
func (p *placer[K]) place(g *group[K]) float64 {
	lo := min(max(p.starts[g.cell], g.prev.hi), g.next.lo)
	hi := min(max(p.starts[g.cell+1], g.prev.hi), g.next.lo)
	switch f := p.fronts[g.cell]; {
	case f != nil && !f.down && g.next.cell != g.cell:
		return lo + (hi-lo)*f.advance(p.elapsed, p.n-p.elapsed)
	case f != nil && f.down && g.prev.cell != g.cell:
		return hi - (hi-lo)*f.advance(p.elapsed, p.n-p.elapsed)
	}
	return (lo + hi) / 2
}

// grow returns the position of one more copy. Copies spread outward until they
// meet both neighbours, and then thicken evenly over the room they have.
func (g *group[K]) grow() float64 {
	g.copies++
	below, above := g.lo-g.prev.hi > copyWidth, g.next.lo-g.hi > copyWidth
	switch {
	case above && (!below || g.copies%2 == 0):
		g.hi += copyWidth
		return g.hi
	case below:
		g.lo -= copyWidth
		return g.lo
	}
	return g.lo + (g.hi-g.lo)*fraction(float64(g.copies)*golden)
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}
