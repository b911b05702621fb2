package page

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/internal/record"
)

func put(key string, age float32) Item {
	return Item{record.Append(nil, record.Put, []byte(key), nil), age}
}

func TestReadersAgreeWithAMap(t *testing.T) {
	for seed := range uint64(60) {
		rng := rand.New(rand.NewPCG(seed, 0))
		prefix := "shared prefix"[:rng.IntN(14)]
		var p []byte
		var sum uint32
		want := newest{}
		for stamp := range uint64(1 + rng.IntN(12)) {
			items, start, before := randomRun(rng, prefix, 1+rng.IntN(60)), len(p), sum
			p, sum = AppendRun(p, sum, stamp, items)
			cost := RunOverhead
			for _, it := range items {
				want[string(it.Record.Key())], cost = it.Record, cost+Cost(it.Record)
			}
			if len(p)-start != cost {
				t.Fatalf("seed %d: a run of cost %d takes %d bytes", seed, cost, len(p)-start)
			}
			noError(t, Verify(p, 0, 0, sum))
			noError(t, Verify(p, start, before, sum))
			noError(t, Audit(p))
			checkReaders(t, p, want, randomRun(rng, prefix[:rng.IntN(len(prefix)+1)], 1)[0].Record.Key())
		}
	}
}

func TestVerifyNoticesEveryFlipAndCut(t *testing.T) {
	p, sum := randomPage(rand.New(rand.NewPCG(1, 0)), 4, 6)
	for bit := range 8 * len(p) {
		flipped := bytes.Clone(p)
		flipped[bit/8] ^= 1 << (bit % 8)
		if Verify(flipped, 0, 0, sum) == nil || Verify(p[:bit/8], 0, 0, sum) == nil {
			t.Fatalf("damage at bit %d passes", bit)
		}
	}
}

func TestPageInTheWrongPlaceFails(t *testing.T) {
	p, sum := AppendRun(nil, Seed(3, 4096), 0, []Item{put("a", 0)})
	for file := range uint64(8) {
		for offset := int64(0); offset < 64*MinSize; offset += MinSize {
			if err := Verify(p, 0, Seed(file, offset), sum); (err == nil) != (file == 3 && offset == 4096) {
				t.Errorf("file %d at offset %d: %v", file, offset, err)
			}
		}
	}
}

func TestAuditSeesWhatChecksumsCannot(t *testing.T) {
	for _, keys := range [][2]string{{"b", "a"}, {"a", "a"}} {
		if p, _ := AppendRun(nil, 0, 0, []Item{put(keys[0], 0), put(keys[1], 0)}); Audit(p) == nil {
			t.Errorf("the keys %q pass", keys)
		}
	}
	p, _ := AppendRun(nil, 0, 0, []Item{put("a", 0)})
	if p[headerSize]++; Audit(p) == nil {
		t.Error("a wrong fingerprint passes")
	}
}

func TestZeroedEndIsNoRecord(t *testing.T) {
	p, _ := AppendRun(nil, 0, 0, []Item{{Record: record.Append(nil, record.Put, []byte("k"), []byte("value"))}})
	off := uint32(headerSize + RecordOverhead)
	clear(p[len(p)-trailerSize-1:])
	if r := RecordAt(p, off); r != nil {
		t.Errorf("got %q", r)
	}
}

func TestAgesKeepWithinOnePercentAndGrowWithTheClock(t *testing.T) {
	const stamp, later = 1 << 50, 1000
	var items []Item
	for age := float32(0); age < 1e18; age = age*1.37 + 1 {
		items = append(items, put(fmt.Sprintf("%03d", len(items)), age))
	}
	p, _ := AppendRun(nil, 0, stamp, items)
	got, err := AppendLive(nil, p, stamp+later)
	noError(t, err)
	for i, it := range items {
		if math.Abs(float64(got[i].Age-later-it.Age)) > 0.01*float64(it.Age+1) {
			t.Errorf("the age %v is %v after %d ticks", it.Age, got[i].Age, later)
		}
	}
}

func TestExtendedIndexServesEveryVersionOfItsPage(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	p, sum := AppendRun(nil, 0, 0, randomRun(rng, "", 200))
	x, _, err := NewIndex(p, MaxSize)
	noError(t, err)
	lengths := []int{len(p)}
	for items := randomRun(rng, "", 10); x.Extend(items); items = randomRun(rng, "", 10) {
		p, sum = AppendRun(p, sum, 0, items)
		lengths = append(lengths, len(p))
	}
	if len(lengths) < 5 || int(x.Covered()) != len(p) {
		t.Fatalf("the index took %d runs, and covers %d of %d bytes", len(lengths), x.Covered(), len(p))
	}
	keys := slices.Collect(maps.Keys(newestOf(p)))
	for _, n := range lengths {
		want := newestOf(p[:n])
		for _, k := range keys {
			if got, err := x.Find(p[:n], []byte(k), Hash([]byte(k))); err != nil || !bytes.Equal(got, want[k]) {
				t.Fatalf("at length %d, Find(%q) = %q, %v; want %q", n, k, got, err, want[k])
			}
		}
	}
}
