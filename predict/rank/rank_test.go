package rank

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/layout/pma"
)

func generate[K cmp.Ordered](n int, key func(i int) K) []K {
	keys := make([]K, n)
	for i := range keys {
		keys[i] = key(i)
	}
	return keys
}

func ordinal[K cmp.Ordered]() []Method[K] {
	return []Method[K]{None[K](), Empirical[K](), Repeats[K](), Fronts[K](), Drift[K]()}
}

// cost trains on the first half of keys and returns the moves per insert of the second.
func cost[K cmp.Ordered](t *testing.T, m Method[K], keys []K) float64 {
	t.Helper()
	_, moves, err := Backtest(keys, pma.Classic(), m)
	if err != nil {
		t.Fatal(err)
	}
	return float64(moves) / float64(len(keys)/2)
}

func TestPaperPredictors(t *testing.T) {
	for _, c := range []struct {
		method      Method[int]
		train, keys []int
		n           int
		want        []int
	}{
		{Empirical[int](), []int{30, 10, 20, 20}, []int{5, 10, 11, 20, 21, 99}, 8, []int{0, 0, 2, 2, 6, 7}},
		// The line carries 10, 20, 30, 40 to 50, 60, 70, 80,
		{Trend[int](), []int{10, 20, 30, 40}, []int{45, 55, 65, 75}, 4, []int{0, 1, 2, 3}},
		// and over twice the time to 60, 80, 100, 120.
		{Trend[int](), []int{10, 20, 30, 40}, []int{55, 65, 95, 105}, 8, []int{0, 2, 4, 6}},
	} {
		predict := c.method.Fit(c.train, c.n)
		if got := generate(len(c.keys), func(i int) int { return predict(c.keys[i]) }); !slices.Equal(got, c.want) {
			t.Errorf("%s for %d keys: got %v, want %v", c.method.Name, c.n, got, c.want)
		}
	}
}

// checkSuits requires that m takes at most limit moves an insert on keys, where
// the paper's first predictor takes several times that.
func checkSuits[K cmp.Ordered](t *testing.T, shape string, m Method[K], limit float64, key func(i int) K) {
	t.Helper()
	keys := generate(1<<14, key)
	got, plain := cost(t, m, keys), cost(t, Empirical[K](), keys)
	t.Logf("%s: %s %.2f, empirical %.2f", shape, m.Name, got, plain)
	if got > limit || plain < 3*limit {
		t.Errorf("%s: %s takes %.2f moves (want at most %v), empirical %.2f", shape, m.Name, got, limit, plain)
	}
}

func TestEachMethodSuitsItsKeys(t *testing.T) {
	for seed := range uint64(3) {
		rng := rand.New(rand.NewPCG(seed, 0))
		zipf := rand.NewZipf(rng, 1.2, 1, 1e5)
		series := func(time int) string { return fmt.Sprintf("dev%02d/%08d", rng.IntN(30), time) }
		newcomers := func(i int) int {
			if rng.IntN(4) == 0 {
				return rng.IntN(i + 1)
			}
			return i - int(200*rng.ExpFloat64())
		}
		checkSuits(t, "a line", Trend[int](), 0.1, func(i int) int { return 3 * i })
		checkSuits(t, "few keys", Repeats[int](), 0.5, func(int) int { return rng.IntN(20) })
		checkSuits(t, "Zipf", Repeats[uint64](), 0.5, func(int) uint64 { return zipf.Uint64() })
		checkSuits(t, "series", Fronts[string](), 0.5, series)
		checkSuits(t, "falling series", Fronts[string](), 0.5, func(i int) string { return series(1e6 - i) })
		checkSuits(t, "jittered series", Fronts[string](), 1, func(i int) string { return series(i + rng.IntN(300)) })
		checkSuits(t, "climb with a tail", Drift[int](), 2, newcomers)
		checkSuits(t, "fall with a tail", Drift[float64](), 2, func(i int) float64 { return -float64(newcomers(i)) })
		checkSuits(t, "climb in text", Drift[string](), 2, func(i int) string { return fmt.Sprint("user-", 1e5+newcomers(i)) })
	}
}

func TestBacktestPicksTheCheapest(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	keys := generate(4096, func(i int) int { return rng.IntN(10)<<20 + i })
	methods := append(ordinal[int](), Trend[int]())
	best, moves, err := Backtest(keys, pma.Classic(), methods...)
	if err != nil || best.Name != "fronts" || float64(moves)/2048 != cost(t, best, keys) {
		t.Fatalf("got %s with %d moves, %v", best.Name, moves, err)
	}
	for _, m := range methods {
		if cost(t, m, keys) < cost(t, best, keys) {
			t.Errorf("%s is cheaper than %s", m.Name, best.Name)
		}
	}
	if first, _, err := Backtest(nil, pma.Classic(), methods...); err != nil || first.Name != methods[0].Name {
		t.Errorf("a tie went to %s, %v", first.Name, err)
	}
}

func TestBacktestRefusesBadArguments(t *testing.T) {
	keys := []int{1, 2}
	_, _, noMethod := Backtest(keys, pma.Classic())
	_, _, noFit := Backtest(keys, pma.Classic(), Method[int]{})
	_, _, noBox := Backtest(keys, nil, None[int]())
	if noMethod == nil || noFit == nil || noBox == nil {
		t.Errorf("no method: %v; no Fit: %v; no box: %v", noMethod, noFit, noBox)
	}
}

// checkContract draws keys from pool, and more of them than were announced.
func checkContract[K cmp.Ordered](t *testing.T, methods []Method[K], pool ...K) {
	t.Helper()
	rng := rand.New(rand.NewPCG(1, 0))
	draw := func(int) K { return pool[rng.IntN(len(pool))] }
	for _, m := range methods {
		for _, size := range []int{0, 1, 2, 17, 200} {
			for _, n := range []int{1, 3, 100} {
				train := generate(size, draw)
				lent := slices.Clone(train)
				predict, twin := m.Fit(lent, n), m.Fit(train, n)
				if slices.Compare(lent, train) != 0 {
					t.Fatalf("%s changed its training keys", m.Name)
				}
				clear(lent)
				for _, key := range generate(2*n, draw) {
					if got, want := predict(key), twin(key); got < 0 || got >= n || got != want {
						t.Fatalf("%s, from %d keys for %d: %v has rank %d, and %d on a second run", m.Name, size, n, key, got, want)
					}
				}
			}
		}
	}
}

func TestRanksStayInRangeOnExtremeKeys(t *testing.T) {
	checkContract(t, append(ordinal[float64](), Trend[float64]()), 0, 1, math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, -math.MaxFloat64)
	checkContract(t, append(ordinal[int64](), Trend[int64]()), 0, 7, math.MinInt64, math.MaxInt64)
	checkContract(t, append(ordinal[uint8](), Trend[uint8]()), 0, 255)
	checkContract(t, ordinal[string](), "", "\x00", "\xff\xff", "a", "ab", string(make([]byte, 500)))
}

func TestRulerKeepsOrder(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	keys := generate(2000, func(int) string {
		return "id-" + string(generate(rng.IntN(5), func(int) byte { return "-059az"[rng.IntN(6)] }))
	})
	value := newRuler(keys[:3])
	slices.Sort(keys)
	if values := generate(len(keys), func(i int) float64 { return value(keys[i]) }); !slices.IsSorted(values) {
		t.Error("sorted keys have unsorted values")
	}
	value = newRuler([]string{"id-0100"})
	if step, carry := value("id-0199")-value("id-0198"), value("id-0200")-value("id-0199"); math.Abs(carry/step-1) > 1e-6 {
		t.Errorf("a step is %g, but %g with a carry", step, carry)
	}
}
