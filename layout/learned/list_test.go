package learned

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/pma"
)

// tagged tells equal keys apart, so that each can be followed as it moves.
type tagged struct{ key, tag int }

// checkLabels compares l with the sorted keys that it should hold, and returns
// every key's label.
func checkLabels(t *testing.T, l *List[tagged], want []int) map[tagged]int {
	t.Helper()
	labels := make(map[tagged]int, len(want))
	var got []int
	last := -1
	for label, k := range l.All() {
		if label <= last || label >= slotsPerRank*l.Cap() {
			t.Fatalf("label %d follows %d in a list for %d keys", label, last, l.Cap())
		}
		if len(got) == 0 || got[len(got)-1] != k.key {
			if found, ok := l.Label(k); !ok || found != label {
				t.Fatalf("Label(%d) = %d, %v, want %d", k.key, found, ok, label)
			}
		}
		got, labels[k], last = append(got, k.key), label, label
	}
	if !slices.Equal(got, want) || l.Len() != len(want) || len(labels) != len(want) {
		t.Fatalf("the list has %d keys:\n%v\nwant\n%v", l.Len(), got, want)
	}
	return labels
}

// Labels stay in order, and no key changes its label without Moves counting it,
// through repeats, wild ranks, deletes, growth and rebuilds.
func TestListAgainstSortedSlice(t *testing.T) {
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		for seed := range 24 {
			rng := seeded(seed)
			capacity, distinct := 1+rng.IntN(100), []int{3, 50, 1 << 20}[seed%3]
			l, err := NewFunc(capacity, box, func(a, b tagged) int { return cmp.Compare(a.key, b.key) })
			must(t, err)
			predict := []func(tagged) int{
				func(tagged) int { return 0 },
				func(k tagged) int { return k.key * l.Cap() / distinct },
				func(tagged) int { return rng.IntN(3*l.Cap()) - l.Cap() },
				func(tagged) int { return []int{math.MinInt, math.MaxInt}[rng.IntN(2)] },
			}[seed%4]

			var want []int
			var before map[tagged]int
			for step := range 500 {
				k, moves := tagged{rng.IntN(distinct), step}, l.Moves()
				op := rng.IntN(200)
				if op < 30 && len(want) > 0 {
					k.key = want[rng.IntN(len(want))]
				}
				at, present := slices.BinarySearch(want, k.key)
				switch {
				case op < 40:
					if l.Delete(k) != present || l.Moves() != moves {
						t.Fatalf("seed %d: Delete(%d) should report %v and move nothing", seed, k.key, present)
					}
					if present {
						want = slices.Delete(want, at, at+1)
					}
				case op == 40:
					must(t, l.Rebuild(l.Len()+1+rng.IntN(100), predict))
				default:
					must(t, l.Insert(k, predict(k)))
					want = slices.Insert(want, at, k.key)
				}
				checkStructure(t, l)
				after := checkLabels(t, l, want)
				for k, label := range after {
					if was, ok := before[k]; ok && was != label {
						moves++
					}
				}
				if moves > l.Moves() {
					t.Fatalf("seed %d, step %d: %d moves were not counted", seed, step, moves-l.Moves())
				}
				before = after
			}
		}
	})
}

func TestCountingRules(t *testing.T) {
	l := newList[int](t, 8, pma.Classic())
	for _, step := range []struct {
		key, rank int
		moves     int64
		why       string
	}{
		{10, 0, 0, "a first placement is free"},
		{30, 0, 0, "the next slot is empty"},
		{70, 7, 0, "another actual LLA"},
		{20, 0, 2, "the black box grows, over both its keys"},
		{40, 0, 3, "a merge, over all three"},
	} {
		before := l.Moves()
		must(t, l.Insert(step.key, step.rank))
		if got := l.Moves() - before; got != step.moves {
			t.Errorf("Insert(%d) moved %d keys, want %d: %s", step.key, got, step.moves, step.why)
		}
	}
}

func TestGrowthCostsAConstant(t *testing.T) {
	const n = 1 << 14
	l := newList[int](t, 1, pma.Classic())
	for _, key := range seeded(1).Perm(n) {
		must(t, l.Insert(key, key*l.Cap()/n))
	}
	if l.Cap() != n || amortized(l) > 3 {
		t.Errorf("grew to %d at %.2f moves an insert", l.Cap(), amortized(l))
	}
}

func TestEpochsReclaimDeletedKeys(t *testing.T) {
	const live = 100
	l := newList[int](t, 2*live, pma.Classic())
	for key := range 50 * live {
		l.Delete(key - live)
		must(t, l.Add(key))
	}
	if l.Len() != live || l.Cap() != 2*live {
		t.Errorf("a queue of %d keys has Len %d and Cap %d", live, l.Len(), l.Cap())
	}
	if last := l.used.prev(l.Cap()*slotsPerRank - 1); last >= l.llas[0].size {
		t.Errorf("slot %d is in use, outside the one black box", last)
	}
}

func TestDeleteWhileIterating(t *testing.T) {
	l := fill(t, pma.Classic(), seeded(1).Perm(100), func(int) int { return 0 })
	for _, key := range l.All() {
		if key == 97 {
			break
		}
		l.Delete(key)
	}
	if got := slices.Sorted(maps.Values(maps.Collect(l.All()))); !slices.Equal(got, []int{97, 98, 99}) {
		t.Errorf("left %v", got)
	}
	if _, ok := l.Label(5); ok {
		t.Error("a deleted key has a label")
	}
}

func TestBadArguments(t *testing.T) {
	for _, capacity := range []int{-1, 0, math.MaxInt} {
		if _, err := New[int](capacity, pma.Classic()); err == nil {
			t.Errorf("New accepted capacity %d", capacity)
		}
	}
	if _, err := New[int](1, nil); err == nil {
		t.Error("New accepted no black box")
	}
	if _, err := NewFunc[int](1, pma.Classic(), nil); err == nil {
		t.Error("NewFunc accepted no comparison")
	}
	l := fill(t, pma.Classic(), []int{1, 2, 3}, func(int) int { return 0 })
	if err := l.Rebuild(2, nil); err == nil || l.Len() != 3 {
		t.Errorf("Rebuild into too little room: %v, and %d keys are left", err, l.Len())
	}
}

// faultyBox is the PMA with its answers changed.
type faultyBox struct {
	window func(layout.Window) layout.Window
	spread func([]int64) []int64
}

func (b faultyBox) Window(occ layout.Occupancy, lla layout.Window, leaf int) (layout.Window, bool) {
	w, ok := pma.Classic().Window(occ, lla, leaf)
	if b.window != nil {
		w = b.window(w)
	}
	return w, ok
}

func (b faultyBox) Spread(occ layout.Occupancy, lla, w layout.Window, markers []layout.Marker) []int64 {
	shares := pma.Classic().Spread(occ, lla, w, markers)
	if b.spread != nil {
		shares = b.spread(shares)
	}
	return shares
}

func TestFaultyBlackBoxLosesNoKey(t *testing.T) {
	for name, box := range map[string]faultyBox{
		"window outside": {window: func(w layout.Window) layout.Window { w.Hi += 1000; return w }},
		"window empty":   {window: func(layout.Window) layout.Window { return layout.Window{} }},
		"window full":    {window: func(w layout.Window) layout.Window { w.Lo = w.Hi - 1; return w }},
		"no shares":      {spread: func([]int64) []int64 { return nil }},
		"key dropped":    {spread: func(s []int64) []int64 { s[0]--; return s }},
		"leaf overfull":  {spread: func(s []int64) []int64 { s[0] += 99; s[1] -= 99; return s }},
	} {
		t.Run(name, func(t *testing.T) {
			l := newList[int](t, 1000, box)
			for key := range 1000 {
				if err := l.Add(key); err != nil {
					if !strings.Contains(err.Error(), "black box") || len(maps.Collect(l.All())) != key {
						t.Errorf("after %q, %d of %d keys are left", err, l.Len(), key)
					}
					checkStructure(t, l)
					return
				}
			}
			t.Error("the fault went unnoticed")
		})
	}
}

// BenchmarkInsert times 2^17 inserts.
func BenchmarkInsert(b *testing.B) {
	const n = 1 << 17
	for _, box := range []layout.BlackBox{pma.Classic(), pma.Adaptive()} {
		for _, order := range orders[:2] {
			keys := order.keys(n)
			for _, eta := range []int{1, 256, n} {
				b.Run(fmt.Sprintf("%v/%s/eta=%d", box, order.name, eta), func(b *testing.B) {
					var l *List[int]
					for b.Loop() {
						l = fill(b, box, keys, func(key int) int { return key / eta * eta })
					}
					b.ReportMetric(amortized(l), "moves/insert")
				})
			}
		}
	}
}
