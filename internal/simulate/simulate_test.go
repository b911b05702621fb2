package simulate

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func plans[K cmp.Ordered](t *testing.T, trial Trial[K]) []Plan {
	t.Helper()
	plans, err := trial.Plans(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return plans
}

func costs[K cmp.Ordered](t *testing.T, trial Trial[K]) map[string]float64 {
	t.Helper()
	costs := map[string]float64{}
	for _, p := range plans(t, trial) {
		cost, err := trial.Cost(t.Context(), p)
		if err != nil {
			t.Fatal(err)
		}
		costs[p.Name] = cost
	}
	return costs
}

func readTrace(t *testing.T, name string) []string {
	t.Helper()
	if testing.Short() {
		t.Skip("real traces take seconds")
	}
	data, err := os.ReadFile(filepath.Join("..", "..", "..", "shared", "traces", name+".txt"))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skipf("the traces are not part of the repository: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	return strings.Split(strings.TrimSuffix(string(data), "\n"), "\n")
}

// The references are what the authors' program gives on the same files.
func TestPaperTable(t *testing.T) {
	for _, c := range []struct {
		trace     string
		n         int
		reference [4]float64
		best      float64
	}{
		{"askubuntu", 1 << 17, [4]float64{24.62, 11.34, 14.29, 8.53}, 7},
		{"email-eu-core", 1 << 17, [4]float64{21.48, 21.44, 16.48, 16.49}, 2},
		{"quakes-latitude", 1 << 16, [4]float64{5.43, 6.09, 3.71, 3.75}, 3.5},
	} {
		t.Run(c.trace, func(t *testing.T) {
			var keys []float64
			for _, line := range readTrace(t, c.trace) {
				key, err := strconv.ParseFloat(line, 64)
				if err != nil {
					t.Fatal(err)
				}
				keys = append(keys, key)
			}
			got := costs(t, Numbers(keys[:c.n], keys[c.n:2*c.n]))
			for i, name := range []string{PMA, APMA, LearnedPMA, LearnedAPMA} {
				if math.Abs(got[name]/c.reference[i]-1) > 0.1 {
					t.Errorf("%s: %.2f moves, not within 10%% of %.2f", name, got[name], c.reference[i])
				}
			}
			if got[Best] > c.best {
				t.Errorf("best: %.2f moves, want at most %v", got[Best], c.best)
			}
		})
	}
}

func TestBestBeatsThePaperOnStrings(t *testing.T) {
	const n = 1 << 16
	for _, trace := range []string{"flights-tailnum", "git-paths"} {
		keys := readTrace(t, trace)
		if got := costs(t, Strings(keys[:n], keys[n:2*n])); got[Best] > 0.6*min(got[LearnedPMA], got[LearnedAPMA]) {
			t.Errorf("%s: %v", trace, got)
		}
	}
}

func drifting(n int) []int {
	rng := rand.New(rand.NewPCG(1, 0))
	keys := make([]int, n)
	for i := range keys {
		keys[i] = i/4 - int(100*rng.ExpFloat64())
	}
	return keys
}

func TestPredictionsPayOnDriftingKeys(t *testing.T) {
	keys := drifting(1 << 13)
	got := costs(t, Numbers(keys[:1<<12], keys[1<<12:]))
	if got[APMA] >= got[PMA] || got[LearnedPMA] > got[APMA]/2 || got[LearnedAPMA] > got[APMA]/2 || got[Best] > got[APMA]/2 {
		t.Errorf("got %v", got)
	}
}

// Changing the later test keys must change no choice and no earlier prediction.
func TestNothingSeesTheFuture(t *testing.T) {
	const n, same = 2048, 500
	keys := drifting(2 * n)
	train, test := keys[:n], keys[n:]
	other := slices.Concat(test[:same], make([]int, n-same))
	changed := plans(t, Numbers(train, other))
	for i, p := range plans(t, Numbers(train, test)) {
		if q := changed[i]; p.Predictor != q.Predictor || p.Box != q.Box || !slices.Equal(p.Ranks[:same], q.Ranks[:same]) {
			t.Errorf("%s depends on keys yet to come", p.Name)
		}
	}
}

func TestMinusInfinityIsBelowEveryKey(t *testing.T) {
	if low := (bounded[string]{}); low.compare(bounded[string]{"", true}) >= 0 || (bounded[int]{math.MinInt, true}).compare(bounded[int]{}) <= 0 {
		t.Error("a key is not above minus infinity")
	}
}

func TestFailures(t *testing.T) {
	empty := Strings(nil, nil)
	if _, err := empty.Cost(t.Context(), plans(t, empty)[0]); err == nil {
		t.Error("no keys have a cost")
	}
	trial := Numbers(drifting(10), drifting(10))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, planErr := trial.Plans(ctx)
	_, costErr := trial.Cost(ctx, plans(t, trial)[0])
	if !errors.Is(planErr, context.Canceled) || !errors.Is(costErr, context.Canceled) {
		t.Errorf("after a cancel: %v and %v", planErr, costErr)
	}
}
