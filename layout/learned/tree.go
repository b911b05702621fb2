package learned

import (
	"slices"

	"github.com/lladb/db/layout"
)

// Route returns the leaf that takes a key: the predicted one, clamped between
// the leaves of the key's predecessor and successor. Pass the first leaf for a
// missing predecessor and the last for a missing successor.
func Route(predicted, pred, succ int) int {
	return max(pred, min(predicted, succ))
}

// Tree is the partition of an array's leaves into actual LLAs. Each is a node
// of the binary tree over the leaves, clipped at the last one. It is safe for
// concurrent readers, but [Tree.Plan] writes.
type Tree struct {
	heights []uint8 // for each leaf, the height of its actual LLA
}

// NewTree returns a tree in which every leaf is its own actual LLA. It has at
// least one leaf.
func NewTree(leaves int) *Tree {
	return &Tree{heights: make([]uint8, max(leaves, 1))}
}

// Leaves returns the number of leaves.
func (t *Tree) Leaves() int { return len(t.heights) }

// Clone returns a copy that later merges in t leave alone.
func (t *Tree) Clone() *Tree { return &Tree{heights: slices.Clone(t.heights)} }

// Find returns the actual LLA that holds leaf, which must be one of t's.
func (t *Tree) Find(leaf int) layout.Window {
	return t.root().Node(leaf, int(t.heights[leaf]))
}

func (t *Tree) root() layout.Window { return layout.Window{Hi: len(t.heights)} }

// Plan says how to make room in a leaf.
type Plan struct {
	// Window is the leaves to respread, and LLA the actual LLA around them.
	Window, LLA layout.Window
	// Merged reports that LLA is new, and so is respread whole.
	Merged bool
}

// Plan decides what to do about a leaf that is too full. If its actual LLA is
// at most density full and box finds a window there, that is the plan.
// Otherwise the lowest ancestor that is at most density full becomes one actual
// LLA, which t records. ok is false, and t unchanged, if even the root is too
// dense.
func (t *Tree) Plan(occ layout.Occupancy, box layout.BlackBox, leaf int, density float64) (p Plan, ok bool) {
	lla := t.Find(leaf)
	if fits(occ, lla, density) {
		if w, ok := box.Window(occ, lla, leaf); ok {
			return Plan{Window: w, LLA: lla}, true
		}
	}
	if lla, ok = t.ancestor(occ, lla, density); !ok {
		return Plan{}, false
	}
	t.join(lla)
	return Plan{Window: lla, LLA: lla, Merged: true}, true
}

// ancestor returns the lowest node above lla that is at most density full.
func (t *Tree) ancestor(occ layout.Occupancy, lla layout.Window, density float64) (layout.Window, bool) {
	root := t.root()
	for height := lla.Height() + 1; height <= root.Height(); height++ {
		// A clipped node can be its own parent, which would gain no room.
		if w := root.Node(lla.Lo, height); w != lla && fits(occ, w, density) {
			return w, true
		}
	}
	return layout.Window{}, false
}

// join records the node w as an actual LLA.
func (t *Tree) join(w layout.Window) {
	height := uint8(w.Height())
	for leaf := w.Lo; leaf < w.Hi; leaf++ {
		t.heights[leaf] = height
	}
}

func fits(occ layout.Occupancy, w layout.Window, density float64) bool {
	return float64(occ.Weight(w)) <= density*float64(occ.Capacity(w))
}
