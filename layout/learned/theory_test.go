package learned

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/layout"
)

// The constants that docs/list-labeling.md states.
const (
	// With errors of at most η, an insert moves at most logSquaredFactor*log²η keys.
	logSquaredFactor = 0.5
	// A list sixteen times as long pays at most flat times as much for an insert.
	flat = 1.1
	// Useless predictions cost at most uselessFactor times the black box alone.
	uselessFactor = 3
)

func TestPerfectPredictionsMoveNothing(t *testing.T) {
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		for _, order := range orders {
			for _, n := range []int{1, 2, 1000, 4096} {
				if l := fill(t, box, order.keys(n), func(key int) int { return key }); l.Moves() != 0 {
					t.Errorf("%d keys, %s: %d moves", n, order.name, l.Moves())
				}
			}
		}
	})
}

// The lemma must hold at all times, so it is checked after every insert.
func TestMergedLLAHoldsALargeError(t *testing.T) {
	const n = 1024
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		widest := 0
		for _, order := range orders {
			for _, eta := range []int{2, 8, 50, 300, n} {
				rng := seeded(eta)
				for _, predicted := range [][]int{
					tabulate(n, func(key int) int { return min(max(key+rng.IntN(2*eta+1)-eta, 0), n-1) }),
					tabulate(n, func(key int) int { return key / eta * eta }),
					// Centred blocks overfill an actual LLA with the least error.
					tabulate(n, func(key int) int { return min(key/eta*eta+eta/2, n-1) }),
				} {
					l := newList[int](t, n, box)
					for _, key := range order.keys(n) {
						must(t, l.Insert(key, predicted[key]))
						label, _ := l.Label(key)
						w, worst := l.tree.Find(label/slotsPerRank), 0
						for slot := l.used.next(w.Lo * slotsPerRank); slot >= 0 && slot < w.Hi*slotsPerRank; slot = l.used.next(slot + 1) {
							held := l.keys[slot]
							worst = max(worst, predicted[held]-held, held-predicted[held])
						}
						if worst < w.Len()/2 {
							t.Fatalf("%s, η=%d: actual LLA %v has no error above %d", order.name, eta, w, worst)
						}
						widest = max(widest, w.Len())
					}
				}
			}
		}
		if widest < n/2 {
			t.Errorf("the widest merge had only %d ranks", widest)
		}
	})
}

// crowd plays the adversary of the paper's lower bound. It cuts the ranks into
// blocks of eta that share one prediction, and watches the labels to put each
// key where its block is most crowded. A key's place in its block is settled
// only as others arrive, so keys are pointers.
func crowd(t *testing.T, box layout.BlackBox, n, eta int) float64 {
	type key struct{ block, place int }
	l, err := NewFunc(n, box, func(a, b *key) int { return cmp.Or(a.block-b.block, a.place-b.place) })
	must(t, err)
	for block := range n / eta {
		var keys []*key
		label := func(i int) int {
			label, _ := l.Label(keys[i])
			return label
		}
		for range eta {
			lo, hi := 0, len(keys)-1
			for hi-lo > 1 {
				if half := (hi - lo + 1) / 2; label(lo+half)-label(lo) <= label(hi)-label(hi-half) {
					hi = lo + half
				} else {
					lo = hi - half
				}
			}
			at := max(hi, 0)
			keys = slices.Insert(keys, at, &key{block, at})
			for _, later := range keys[at+1:] {
				later.place++
			}
			must(t, l.Insert(keys[at], block*eta))
		}
	}
	return amortized(l)
}

// worstCost returns the cost of the worst attack with errors of at most eta.
func worstCost(t *testing.T, box layout.BlackBox, n, eta int) float64 {
	worst := crowd(t, box, n, eta)
	for _, order := range orders {
		for _, predict := range []func(int) int{
			func(key int) int { return key / eta * eta },
			func(key int) int { return key/(2*eta)*2*eta + eta },
			func(key int) int { return key + eta - key%2*2*eta },
		} {
			worst = max(worst, amortized(fill(t, box, order.keys(n), predict)))
		}
	}
	return worst
}

func TestCostGrowsAsLogSquaredOfError(t *testing.T) {
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		previous := 0.0
		for eta := 4; eta <= 4096; eta *= 4 {
			cost, log := worstCost(t, box, 8192, eta), math.Log2(float64(eta))
			t.Logf("η=%d: %.2f moves, %.3f log²η", eta, cost, cost/log/log)
			if cost > logSquaredFactor*log*log {
				t.Errorf("η=%d: %.2f moves an insert, over %v log²η", eta, cost, logSquaredFactor)
			}
			if cost <= previous {
				t.Errorf("η=%d: the attack gained nothing from larger errors", eta)
			}
			previous = cost
		}
	})
}

func checkFlat(t *testing.T, name string, n int, cost func(n int) float64) {
	t.Helper()
	small, large := cost(n), cost(16*n)
	t.Logf("%s: %.2f moves at %d keys, %.2f at %d", name, small, n, large, 16*n)
	if small == 0 || large > flat*small {
		t.Errorf("%s: cost went from %.2f to %.2f as the list grew 16-fold", name, small, large)
	}
}

func TestBoundedErrorCostIsFlat(t *testing.T) {
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		checkFlat(t, "η=16", 2048, func(n int) float64 { return worstCost(t, box, n, 16) })
		checkFlat(t, "η=256", 2048, func(n int) float64 { return worstCost(t, box, n, 256) })
	})
}

func TestRandomErrorCostIsFlat(t *testing.T) {
	const mean, deviation, total = 10, 20, 1 << 16
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		for name, draw := range map[string]func(*rand.Rand) float64{
			"normal":      (*rand.Rand).NormFloat64,
			"exponential": func(rng *rand.Rand) float64 { return rng.ExpFloat64() - 1 },
		} {
			checkFlat(t, name, total/16, func(n int) float64 {
				// Short lists are drawn more often, so that both means are as steady.
				cost := 0.0
				for seed := range total / n {
					rng := seeded(seed)
					errs := tabulate(n, func(int) int { return int(math.Round(mean + deviation*draw(rng))) })
					// The adversary sees the errors before it picks an order.
					worstFirst := orders[0].keys(n)
					slices.SortStableFunc(worstFirst, func(a, b int) int { return errs[b]*errs[b] - errs[a]*errs[a] })
					predict := func(key int) int { return key + errs[key] }
					worst := amortized(fill(t, box, worstFirst, predict))
					for _, order := range orders {
						worst = max(worst, amortized(fill(t, box, order.keys(n), predict)))
					}
					cost += worst
				}
				return cost / float64(total/n)
			})
		}
	})
}

func TestUselessPredictionsCostAConstantFactor(t *testing.T) {
	eachBox(t, func(t *testing.T, box layout.BlackBox) {
		// Between powers of two, the two lists lay themselves out at different
		// times. A sweep of sizes found the widest gap just under 3*2^k.
		for _, n := range []int{738, 1024, 6020, 16384} {
			rng := seeded(n)
			for _, order := range orders {
				keys := order.keys(n)
				alone := amortized(fill(t, box, keys, func(int) int { return 0 }))
				for _, useless := range []struct {
					name    string
					predict func(key int) int
				}{
					{"random", func(int) int { return rng.IntN(n) }},
					{"reversed", func(key int) int { return n - 1 - key }},
					{"farthest", func(key int) int { return (1 - 2*key/n) * n }},
					{"middle", func(int) int { return n / 2 }},
					{"last", func(int) int { return n }},
				} {
					factor := amortized(fill(t, box, keys, useless.predict)) / alone
					t.Logf("%d keys, %s, %s ranks: %.2f", n, order.name, useless.name, factor)
					if factor > uselessFactor {
						t.Errorf("%d keys, %s, %s ranks: %.2f times the black box alone", n, order.name, useless.name, factor)
					}
				}
			}
		}
	})
}
