package memtable

import (
	"slices"

	"github.com/lladb/db/internal/record"
)

// The layers of the newest position that anyone has sorted are at most three. Each
// new sort joins the smallest, which joins the next when it outgrows its limit. So a
// reader merges few layers, and a write between reads costs a short copy.
const smallLayer, mediumLayer = 64, 4096

// An older position has a layer for each digit of its number of commits, in this
// base. Positions whose numbers start alike share those layers, so however many
// snapshots are read, a record is sorted and kept a logarithmic number of times.
const lateBase = 8

// Layers returns the writes before a position in key order, oldest layer first.
func (t *Table) Layers(at Pos) []*Layer {
	layers := *t.sorted.Load()
	if reach(layers) < at {
		layers = t.sortUpTo(at)
	}
	for reach(layers) > at {
		layers = layers[:len(layers)-1]
	}
	if reach(layers) == at {
		return layers
	}
	if late, ok := t.late.Load(at); ok {
		return late.([]*Layer)
	}
	if t.few(reach(layers), at) { // as for a reader that another has just overtaken
		return append(slices.Clip(layers), t.build(reach(layers), at))
	}
	t.lateMu.Lock()
	defer t.lateMu.Unlock()
	ends := t.commits.load()
	n, _ := slices.BinarySearch(ends, at)
	return t.lateLayers(ends[:n+1])
}

// sortUpTo makes sorted reach at least to at, and returns it.
func (t *Table) sortUpTo(at Pos) []*Layer {
	t.sortMu.Lock()
	defer t.sortMu.Unlock()
	layers := *t.sorted.Load()
	if reach(layers) >= at {
		return layers
	}
	top := t.build(reach(layers), at)
	for n := len(layers); n > 0 && tier(layers[n-1]) <= tier(top); n-- {
		top, layers = merge(layers[n-1], top), layers[:n-1]
	}
	layers = append(slices.Clip(layers), top)
	t.sorted.Store(&layers)
	return layers
}

// few reports whether the records in [from, to) would make a small layer.
func (t *Table) few(from, to Pos) bool {
	rest := (*t.arena.Load())[from:to]
	for n := 0; n < smallLayer && len(rest) > 0; n++ {
		rest = rest[len(record.First(rest)):]
	}
	return len(rest) == 0
}

// lateLayers returns the layers of the commits that end at ends. The caller holds lateMu.
func (t *Table) lateLayers(ends []Pos) []*Layer {
	n := len(ends)
	if n == 0 {
		return nil
	}
	if late, ok := t.late.Load(ends[n-1]); ok {
		return late.([]*Layer)
	}
	unit := lateBase
	for n%unit == 0 {
		unit *= lateBase
	}
	below := t.lateLayers(ends[:n-n%unit])
	layers := append(slices.Clip(below), t.build(reach(below), ends[n-1]))
	t.late.Store(ends[n-1], layers)
	return layers
}

// Flatten returns all the writes before a position, which is not 0, as one layer.
func (t *Table) Flatten(at Pos) *Layer {
	layers := t.Layers(at)
	top := layers[len(layers)-1]
	for i := len(layers) - 2; i >= 0; i-- {
		top = merge(layers[i], top)
	}
	return top
}

func reach(layers []*Layer) Pos {
	if len(layers) == 0 {
		return 0
	}
	return layers[len(layers)-1].to
}

func tier(l *Layer) int {
	switch weight := len(l.points) + len(l.Deleted); {
	case weight <= smallLayer:
		return 0
	case weight <= mediumLayer:
		return 1
	}
	return 2
}

// build returns the layer of the writes in [from, to).
func (t *Table) build(from, to Pos) *Layer {
	ranges := t.ranges.load()
	lo, hi := rangesIn(ranges, from, to)
	return build(*t.arena.Load(), from, to, ranges[lo:hi])
}
