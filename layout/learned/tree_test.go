package learned

import (
	"bytes"
	"slices"
	"testing"

	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/pma"
)

// pages is leaves that each have room for a weight of 100.
type pages []int64

func (p pages) Weight(w layout.Window) (sum int64) {
	for _, weight := range p[w.Lo:w.Hi] {
		sum += weight
	}
	return sum
}

func (pages) Capacity(w layout.Window) int64 { return 100 * int64(w.Len()) }

func TestRoute(t *testing.T) {
	for predicted, want := range []int{2, 2, 2, 3, 4, 4, 4} {
		if got := Route(predicted, 2, 4); got != want {
			t.Errorf("Route(%d, 2, 4) = %d, want %d", predicted, got, want)
		}
	}
}

func TestPlan(t *testing.T) {
	window := func(lo, hi int) layout.Window { return layout.Window{Lo: lo, Hi: hi} }
	merge := func(lo, hi int) Plan { return Plan{window(lo, hi), window(lo, hi), true} }
	tree := NewTree(9)
	fresh := tree.Clone()
	for _, step := range []struct {
		why  string
		occ  pages
		leaf int
		want Plan // zero if there is none
	}{
		{"a merge passes a parent that is too dense", pages{101, 50, 0, 0, 0, 0, 0, 0, 0}, 0, merge(0, 4)},
		{"the box respreads within it", pages{0, 0, 101, 20, 0, 0, 0, 0, 0}, 2, Plan{window(2, 4), window(0, 4), false}},
		{"the root is too dense", pages{101, 90, 90, 90, 90, 90, 0, 0, 0}, 0, Plan{}},
		{"a clipped leaf has only the root above it", pages{0, 0, 0, 0, 0, 0, 0, 0, 101}, 8, merge(0, 9)},
	} {
		before := tree.Clone()
		got, ok := tree.Plan(step.occ, pma.Classic(), step.leaf, 0.5)
		if got != step.want || ok != (step.want != Plan{}) {
			t.Fatalf("%s: got %+v, %v, want %+v", step.why, got, ok, step.want)
		}
		for leaf := range tree.Leaves() {
			want := before.Find(leaf)
			if got.LLA.Lo <= leaf && leaf < got.LLA.Hi {
				want = got.LLA
			}
			if tree.Find(leaf) != want || fresh.Find(leaf).Len() != 1 {
				t.Fatalf("%s: leaf %d is in %v, want %v", step.why, leaf, tree.Find(leaf), want)
			}
		}
	}
}

func TestTreeSurvivesEncoding(t *testing.T) {
	for leaves := 1; leaves < 70; leaves++ {
		tree, rng := NewTree(leaves), seeded(leaves)
		for range 10 {
			data, err := tree.MarshalBinary()
			must(t, err)
			var read Tree
			must(t, read.UnmarshalBinary(data))
			if !slices.Equal(read.heights, tree.heights) {
				t.Fatalf("wrote %v, read %v", tree.heights, read.heights)
			}
			occ, leaf := make(pages, leaves), rng.IntN(leaves)
			occ[leaf] = 51 + rng.Int64N(300)
			tree.Plan(occ, pma.Classic(), leaf, 0.5)
		}
	}
}

func TestBadTreeIsRefused(t *testing.T) {
	for name, data := range map[string][]byte{
		"empty":         {},
		"no leaves":     {0},
		"short":         {9, 0xff},
		"long":          {8, 0xff, 1},
		"huge":          {0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f, 1},
		"no end":        {4, 0b0011},
		"past the end":  {4, 0b11000},
		"not on a node": {4, 0b1101},
	} {
		if tree := NewTree(3); tree.UnmarshalBinary(data) == nil || tree.Leaves() != 3 {
			t.Errorf("%s: accepted, or changed the tree", name)
		}
	}
}

func FuzzTreeUnmarshal(f *testing.F) {
	f.Add([]byte{4, 0b1110})
	f.Add([]byte{11, 0x80, 0b100})
	f.Fuzz(func(t *testing.T, data []byte) {
		var tree Tree
		if tree.UnmarshalBinary(data) != nil {
			return
		}
		again, err := tree.MarshalBinary()
		must(t, err)
		// The count of leaves has longer spellings, but the bits have one.
		if ends := (tree.Leaves() + 7) / 8; !bytes.HasSuffix(data, again[len(again)-ends:]) {
			t.Errorf("read %x, wrote %x", data, again)
		}
	})
}

func TestBitset(t *testing.T) {
	for _, size := range []int{1, 64, 65, 4096, 300_000} {
		b, rng := newBitset(size), seeded(size)
		var members []int
		for range 2000 {
			i := rng.IntN(size)
			if len(members) > 20 {
				i = members[rng.IntN(len(members))]
			}
			if at, ok := slices.BinarySearch(members, i); ok {
				b.remove(i)
				members = slices.Delete(members, at, at+1)
			} else {
				b.add(i)
				members = slices.Insert(members, at, i)
			}
			probe, fenced := rng.IntN(size), slices.Concat([]int{-1}, members, []int{-1})
			below, has := slices.BinarySearch(members, probe)
			from, _ := slices.BinarySearch(members, probe/2)
			if b.has(probe) != has || b.next(probe) != fenced[below+1] || b.prev(probe-1) != fenced[below] || b.count(probe/2, probe) != below-from {
				t.Fatalf("wrong answer about %d in %v", probe, members)
			}
		}
	}
}
