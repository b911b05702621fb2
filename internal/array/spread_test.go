package array

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/internal/page"
)

const testPage, testQuota = 1024, testPage - page.RunOverhead

// randomForecast has records of up to a quarter page, and room both thin and wide.
func randomForecast(rng *rand.Rand) *forecast {
	f, largest, thin := new(forecast), testPage/4>>rng.IntN(5), rng.Float32()*float32(rng.IntN(20))
	for range 1 + rng.IntN(200) {
		r := room{cost: float32(8 + rng.IntN(largest-7))}
		r.around = r.cost * thin
		switch rng.IntN(30) {
		case 0:
			r.before = rng.Float32() * 5 * testPage
		case 1:
			r.after = rng.Float32() * 5 * testPage
		}
		f.rooms = append(f.rooms, r)
	}
	return f
}

// checkLeaves checks that the leaves hold each record once and in order, and that none overflows.
func checkLeaves(t *testing.T, f *forecast, leaves []leaf) {
	t.Helper()
	next := 0
	for _, l := range leaves {
		if l.lo != next || l.hi <= l.lo || l.before < 0 || l.after < 0 {
			t.Fatalf("leaf %+v follows record %d", l, next)
		}
		var cost float32
		for _, r := range f.rooms[l.lo:l.hi] {
			cost += r.cost
		}
		if next = l.hi; cost > testQuota {
			t.Fatalf("leaf %+v holds %v bytes", l, cost)
		}
	}
	if next != len(f.rooms) {
		t.Fatalf("the leaves hold %d of %d records", next, len(f.rooms))
	}
}

func TestCutAndFitPlaceEveryRecord(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 0))
	for range 500 {
		f := randomForecast(rng)
		checkLeaves(t, f, f.cut(nil, 2*rng.Float32(), testQuota))
		packed := f.cut(nil, 0, testQuota)
		if checkLeaves(t, f, packed); countPages(packed) != len(packed) || f.fit(len(packed)-1, testPage) != nil {
			t.Fatalf("%+v is not the tightest layout", packed)
		}
		for _, n := range []int{len(packed), len(packed) + 1 + rng.IntN(60)} {
			leaves := f.fit(n, testPage)
			if checkLeaves(t, f, leaves); countPages(leaves) != n {
				t.Fatalf("asked for %d pages, and got %d", n, countPages(leaves))
			}
		}
	}
}

func TestRoomLiesWhereTheForecastSays(t *testing.T) {
	const records, cost, head = 200, 50, 70
	forecastOf := func(each, atHead room) *forecast {
		f := &forecast{rooms: slices.Repeat([]room{each}, records)}
		f.rooms[head] = atHead
		return f
	}
	plain, even := room{cost: cost}, room{cost: cost, around: cost}
	for _, l := range forecastOf(even, even).cut(nil, 1, testQuota) {
		if l.hi-l.lo != testQuota/(2*cost) || l.pages() != 1 {
			t.Errorf("even room gives the leaf %+v", l)
		}
	}
	up := forecastOf(plain, room{cost: cost, after: 10 * testQuota}).fit(22, testPage)
	if !slices.ContainsFunc(up, func(l leaf) bool { return l.hi == head+1 && l.after >= 10 }) {
		t.Errorf("no pages are open after the head: %+v", up)
	}
	down := forecastOf(plain, room{cost: cost, before: 10 * testQuota}).fit(22, testPage)
	if !slices.ContainsFunc(down, func(l leaf) bool { return l.lo == head && l.before >= 10 }) {
		t.Errorf("no pages are open before the head: %+v", down)
	}
}
