package learned

import (
	"math/bits"

	"github.com/lladb/db/layout"
)

const (
	// slotsPerRank is the paper's: it makes a merge imply a large error.
	slotsPerRank = 6
	// mergeDensity is how full an actual LLA may be.
	mergeDensity = 0.5
	// slotsPerKey is how thinly a black box spreads when it lays itself out.
	slotsPerKey = 4
)

// geometry is how a black box cuts the first slots of its actual LLA into
// leaves. The [Tree] has leaves of its own, which are ranks.
type geometry struct {
	base, size int // the slots in use are [base, base+size)
	height     int // there are 2^height leaves
}

// newGeometry returns a power of two of leaves with about log2(keys) keys each.
func newGeometry(ranks layout.Window, keys int) geometry {
	perLeaf := max(bits.Len(uint(keys))-1, 1)
	height := ceilLog2(ceilDiv(keys, perLeaf))
	size := slotsPerKey * ceilDiv(keys, 1<<height) << height
	return geometry{ranks.Lo * slotsPerRank, min(size, ranks.Len()*slotsPerRank), height}
}

func (g geometry) leaves() layout.Window { return layout.Window{Hi: 1 << g.height} }

// start returns the first slot of leaf.
func (g geometry) start(leaf int) int {
	return g.base + int(int64(leaf)*int64(g.size)>>g.height)
}

// leaf returns the leaf that holds slot.
func (g geometry) leaf(slot int) int {
	return int((int64(slot-g.base+1)<<g.height - 1) / int64(g.size))
}

// Capacity returns the number of slots in the leaves w.
func (g geometry) Capacity(w layout.Window) int64 { return int64(g.start(w.Hi) - g.start(w.Lo)) }

func ceilLog2(n int) int   { return bits.Len(uint(n - 1)) }
func ceilDiv(a, b int) int { return (a + b - 1) / b }

// leafOccupancy is what a black box sees: its leaves, with one key on the way.
type leafOccupancy struct {
	geometry
	used   bitset
	target int // the leaf of the key being inserted
}

func (o *leafOccupancy) Weight(w layout.Window) int64 {
	return int64(o.used.count(o.start(w.Lo), o.start(w.Hi))) + pending(w, o.target)
}

// evenOccupancy is what a new black box sees: keys that have no leaves yet.
type evenOccupancy struct {
	geometry
	keys int
}

func (o evenOccupancy) Weight(w layout.Window) int64 {
	return int64(o.keys)*int64(w.Hi)>>o.height - int64(o.keys)*int64(w.Lo)>>o.height
}

// rankOccupancy is what the [Tree] sees: ranks, with one key on the way.
type rankOccupancy struct {
	used   bitset
	target int // the rank of the key being inserted
}

func (o rankOccupancy) Weight(w layout.Window) int64 {
	return int64(o.used.count(w.Lo*slotsPerRank, w.Hi*slotsPerRank)) + pending(w, o.target)
}

func (rankOccupancy) Capacity(w layout.Window) int64 { return int64(w.Len()) * slotsPerRank }

func pending(w layout.Window, target int) int64 {
	if w.Lo <= target && target < w.Hi {
		return 1
	}
	return 0
}
