package learned

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/pma"
)

func eachBox(t *testing.T, test func(*testing.T, layout.BlackBox)) {
	t.Helper()
	for _, box := range []layout.BlackBox{pma.Classic(), pma.Adaptive()} {
		t.Run(fmt.Sprint(box), func(t *testing.T) { test(t, box) })
	}
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func newList[K cmp.Ordered](t testing.TB, capacity int, box layout.BlackBox) *List[K] {
	t.Helper()
	l, err := New[K](capacity, box)
	must(t, err)
	return l
}

// fill inserts keys into a list of just their number.
func fill(t testing.TB, box layout.BlackBox, keys []int, predict func(key int) int) *List[int] {
	t.Helper()
	l := newList[int](t, len(keys), box)
	for _, key := range keys {
		must(t, l.Insert(key, predict(key)))
	}
	return l
}

func amortized[K any](l *List[K]) float64 { return float64(l.Moves()) / float64(l.Len()) }

// orders are ways for the keys 0 to n-1 to arrive. Each key is its own true rank.
var orders = []struct {
	name string
	keys func(n int) []int
}{
	{"random", func(n int) []int { return seeded(n).Perm(n) }},
	{"ascending", func(n int) []int { return tabulate(n, func(i int) int { return i }) }},
	{"descending", func(n int) []int { return tabulate(n, func(i int) int { return n - 1 - i }) }},
	{"converging", func(n int) []int {
		return tabulate(n, func(i int) int { return [2]int{i / 2, n - 1 - i/2}[i%2] })
	}},
}

func tabulate(n int, f func(int) int) []int {
	values := make([]int, n)
	for i := range values {
		values[i] = f(i)
	}
	return values
}

// checkStructure verifies that the actual LLAs partition the ranks, that none is
// over half full, and that each black box knows its own keys.
func checkStructure[K any](t *testing.T, l *List[K]) {
	t.Helper()
	stored := 0
	for rank := 0; rank < l.Cap(); {
		w, lla := l.tree.Find(rank), l.llas[rank]
		keys := l.used.count(w.Lo*slotsPerRank, w.Hi*slotsPerRank)
		if w.Lo != rank || l.tree.Find(w.Hi-1) != w {
			t.Fatalf("the actual LLA after rank %d is %v", rank, w)
		}
		if keys != lla.keys || keys != l.used.count(lla.base, lla.base+lla.size) || 2*keys > w.Len()*slotsPerRank {
			t.Fatalf("actual LLA %v holds %d keys, and its black box is %+v", w, keys, lla)
		}
		for _, m := range lla.markers {
			if m.slot < lla.base || m.slot >= lla.base+lla.size || !l.used.has(m.slot) {
				t.Fatalf("actual LLA %v has a marker on slot %d, which holds none of its keys", w, m.slot)
			}
		}
		stored += keys
		rank = w.Hi
	}
	if stored != l.stored {
		t.Fatalf("%d keys in slots, want %d", stored, l.stored)
	}
}
