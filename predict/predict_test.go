package predict_test

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/predict"
)

// history returns what a store would show after these distinct keys came in this order.
func history(arrivals []uint64) (sorted []uint64, h predict.History) {
	order := make([]int, len(arrivals))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(arrivals[a], arrivals[b]) })
	for _, i := range order {
		sorted, h.Ages = append(sorted, arrivals[i]), append(h.Ages, float32(100*(len(arrivals)-1-i)))
	}
	h.Key = func(i int) []byte { return binary.BigEndian.AppendUint64(nil, sorted[i]) }
	return sorted, h
}

// forecast returns the default's shares and their sum, and checks what every caller
// relies on: they are shares, the history is unchanged, and a second call agrees.
func forecast(t *testing.T, h predict.History) (gaps []float32, sum float64) {
	t.Helper()
	ages, gaps, again := slices.Clone(h.Ages), make([]float32, len(h.Ages)+1), make([]float32, len(h.Ages)+1)
	predict.Default().Predict(h, gaps)
	predict.Default().Predict(h, again)
	for i, g := range gaps {
		if sum += float64(g); !(g >= 0) || g != again[i] {
			t.Fatalf("gap %d of %d has the share %v, and then %v", i, len(gaps), g, again[i])
		}
	}
	if sum > 1.001 || !slices.Equal(ages, h.Ages) {
		t.Fatalf("the shares sum to %v, or the ages have changed", sum)
	}
	return gaps, sum
}

func generate(n int, key func(i int) uint64) []uint64 {
	keys := make([]uint64, n)
	for i := range keys {
		keys[i] = key(i)
	}
	return keys
}

func TestAnyAgesGiveShares(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for name, age := range map[string]func(i int) float32{
		"equal":      func(int) float32 { return 0 },
		"two values": func(i int) float32 { return float32(i % 2) },
		"one new":    func(i int) float32 { return float32(min(i, 1)) * 1e9 },
		"one old":    func(i int) float32 { return float32(1-min(i, 1)) * 1e9 },
		"sawtooth":   func(i int) float32 { return float32(i % 37) },
		"blocks":     func(i int) float32 { return float32(i / 50 * 7 % 5) },
		"random":     func(int) float32 { return rng.Float32() * 1e6 },
		"extreme":    func(i int) float32 { return float32(math.Pow(2, float64(i%65))) },
	} {
		t.Run(name, func(t *testing.T) {
			for _, n := range []int{0, 1, 2, 3, 4, 5, 17, 63, 64, 1000, 5000} {
				_, h := history(generate(n, func(i int) uint64 { return uint64(i) }))
				for i := range h.Ages {
					h.Ages[i] = age(i)
				}
				forecast(t, h)
			}
		})
	}
}

func TestEvenPredictsNothing(t *testing.T) {
	_, h := history([]uint64{1, 2, 3, 4, 5})
	gaps := make([]float32, 6)
	if predict.Even().Predict(h, gaps); slices.Max(gaps) != 0 || slices.Min(gaps) != 0 {
		t.Errorf("got %v", gaps)
	}
}

func TestUniformKeysGetTheEvenSpread(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		_, h := history(generate(5000, func(int) uint64 { return rng.Uint64() }))
		if _, sum := forecast(t, h); sum > 0.1 {
			t.Errorf("seed %d: %.2f of the room is placed", seed, sum)
		}
	}
}

func TestFrontsGetTheirRoomAtTheirHeads(t *testing.T) {
	const records = 20_000
	for _, c := range []struct {
		name         string
		fronts, late int // a key may come after this many later ones of its front
		down         bool
	}{
		{"ascending", 1, 0, false},
		{"descending", 1, 0, true},
		{"series", 20, 0, false},
		{"descending series", 20, 0, true},
		{"series with late keys", 20, 8, false},
		{"descending series with late keys", 20, 8, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(2, 0))
			sorted, h := history(generate(records, func(i int) uint64 {
				at := uint32(i/c.fronts+c.late-rng.IntN(c.late+1))<<16 | uint32(i)
				if c.down {
					at = ^at
				}
				return uint64(i%c.fronts)<<32 | uint64(at)
			}))
			gaps, _ := forecast(t, h)
			for front := range uint64(c.fronts) {
				head, _ := slices.BinarySearch(sorted, (front+1)<<32)
				lo, hi := head-c.late, head+1
				if c.down {
					head, _ = slices.BinarySearch(sorted, front<<32)
					lo, hi = head, head+c.late+1
				}
				if got := total(gaps[lo:hi]) * float64(c.fronts); got < 0.8 {
					t.Errorf("the head of front %d has %.2f of its due", front, got)
				}
			}
		})
	}
}

func total(gaps []float32) (sum float64) {
	for _, g := range gaps {
		sum += float64(g)
	}
	return sum
}

func TestRoomFollowsEachFrontsPace(t *testing.T) {
	// Front 0 takes three keys in four. Front 2 stops half-way.
	const records = 12_000
	sorted, h := history(generate(records, func(i int) uint64 {
		switch {
		case i%4 > 0:
			return uint64(i)
		case i < records/2 && i%8 == 0:
			return 2<<32 | uint64(i)
		}
		return 1<<32 | uint64(i)
	}))
	gaps, _ := forecast(t, h)
	for front, want := range []float64{0.75, 0.25, 0} {
		head, _ := slices.BinarySearch(sorted, uint64(front+1)<<32)
		if got := float64(gaps[head]); math.Abs(got-want) > 0.1 {
			t.Errorf("front %d has the share %.2f, want about %.2f", front, got, want)
		}
	}
}

func TestHotRegionGetsTheRoomAndOneThatCooledDoesNot(t *testing.T) {
	const records, width, cooled, hot = 20_000, 1 << 58, 1 << 60, 1 << 63
	rng := rand.New(rand.NewPCG(3, 0))
	sorted, h := history(generate(records, func(i int) uint64 {
		switch {
		case i < records*4/10:
			return rng.Uint64()
		case i < records*7/10:
			return cooled + rng.Uint64N(width)
		}
		return hot + rng.Uint64N(width)
	}))
	gaps, sum := forecast(t, h)
	share := func(start uint64) float64 {
		lo, _ := slices.BinarySearch(sorted, start)
		hi, _ := slices.BinarySearch(sorted, start+width)
		return total(gaps[lo:hi]) + (1-sum)*float64(hi-lo)/records
	}
	if share(hot) < 0.8 || share(cooled) > 0.15 {
		t.Errorf("of two regions of a size, the hot one has %.2f and the cooled one %.2f", share(hot), share(cooled))
	}
	if most := slices.Max(gaps); most > 0.02 {
		t.Errorf("one gap has %.2f, and there is no front", most)
	}
}
