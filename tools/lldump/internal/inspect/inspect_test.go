package inspect

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/vfs/simfs"
	"github.com/lladb/db/wal"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openFolder(t *testing.T, disk *simfs.Disk) *Folder {
	f, err := Open(disk, "store")
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

// build stores n keys, and returns the views and the engine's own figures.
func build(t *testing.T, n int, key func(i int) string) (*Store, db.Stats) {
	disk := simfs.New()
	opts := &db.Options{FS: disk, NoSync: true, PageSize: 1024, WriteBufferSize: 16 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: true, ArrayBytes: 256 << 10})
	store, err := db.Open("store", opts)
	must(t, err)
	for i := range n {
		must(t, store.Put([]byte(key(i)), fmt.Appendf(nil, "%020d", i)))
	}
	must(t, store.Close())
	s, err := openFolder(t, disk).Store(nil)
	must(t, err)
	return s, store.Stats()
}

func randomKeys(among int) func(int) string {
	rng := rand.New(rand.NewPCG(1, 2))
	return func(int) string { return fmt.Sprintf("%09d", rng.IntN(among)) }
}

func TestViewsAgreeWithTheEngine(t *testing.T) {
	s, want := build(t, 12000, randomKeys(8000))
	var got db.Stats
	var decoded int64
	next := []byte{}
	for _, a := range s.Arrays {
		got.Records, got.LiveBytes, got.DeadBytes = got.Records+a.Records, got.LiveBytes+a.Live, got.DeadBytes+a.Dead
		got.StoredBytes += a.Stored
		for _, p := range a.Pages {
			if p.Open {
				continue
			}
			if string(p.Span.Start) != string(next) {
				t.Fatalf("a page starts at %q, and the one before ended at %q", p.Span.Start, next)
			}
			b, err := a.Read(nil, &p)
			must(t, err)
			for _, run := range a.Runs(b, &p) {
				for _, e := range run.Records {
					if !(record.Spans{p.Span}).Holds(e.Key()) {
						t.Fatalf("key %q lies outside %q", e.Key(), p.Span)
					}
					if !e.Shadowed {
						decoded++
					}
				}
			}
			next = p.Span.End
		}
	}
	if len(s.Arrays) < 2 || next != nil || want.DeadBytes == 0 || decoded != want.Records ||
		got.Records != want.Records || got.LiveBytes != want.LiveBytes || got.StoredBytes != want.StoredBytes || got.DeadBytes != want.DeadBytes {
		t.Errorf("%d arrays end at %q, with %d records decoded and %+v; want %+v", len(s.Arrays), next, decoded, got, want)
	}
}

func largestSample(t *testing.T, n int, key func(int) string) *Sample {
	s, _ := build(t, n, key)
	sample, damage, err := slices.MaxFunc(s.Arrays, func(a, b *Array) int { return int(a.Records - b.Records) }).Sample(t.Context())
	if err != nil || len(damage) > 0 {
		t.Fatal(damage, err)
	}
	return sample
}

type firstGap struct{}

func (firstGap) Predict(_ predict.History, gaps []float32) { gaps[0] = 1 }

func TestBackTestTellsGoodModelsFromBad(t *testing.T) {
	series := largestSample(t, 800, func(i int) string { return fmt.Sprintf("sensor%d/%06d", i%4, i) })
	if got := series.BackTest(predict.Default()); got.Model.Hit < 0.8 || got.Even.Hit > 0.2 || got.Model.Error > got.Even.Error/2 {
		t.Errorf("time series: %+v against %+v", got.Model, got.Even)
	}
	if got := series.BackTest(firstGap{}); got.Model.Hit > 0 || got.Model.Error < 0.4 {
		t.Errorf("a wrong model: %+v", got.Model)
	}
	if got := series.BackTest(predict.Even()); got.Model != got.Even || !slices.IsSorted(got.Actual) || got.Actual[len(got.Actual)-1] < 0.999 {
		t.Errorf("the even spread: %+v", got)
	}
	if _, fronts := series.Expect(predict.Default(), 10); len(fronts) == 0 || string(fronts[0].After[8:]) < "000796" {
		t.Errorf("the fronts are not at the heads of the series: %+v", fronts)
	}
	if got := largestSample(t, 4000, randomKeys(1e9)).BackTest(predict.Default()); got.Even.Error > 0.05 || got.Model.Error > 0.05 {
		t.Errorf("random keys: %+v against %+v", got.Model, got.Even)
	}
	if got := largestSample(t, 5, randomKeys(1e9)).BackTest(predict.Default()); got != nil {
		t.Errorf("five records were tested: %+v", got)
	}
}

// writeLog writes a commit log whose commits follow last. In script, a letter is a
// commit of that key, "!" damages the one before, and "." is a sync.
func writeLog(t *testing.T, disk *simfs.Disk, number, last uint64, script string) {
	f, err := disk.Create("store/" + format.Name(format.CommitLog, number))
	must(t, err)
	w := wal.NewWriter(f, wal.ID{Kind: byte(format.CommitLog), Owner: 7, Number: number}, last)
	var start int64
	for _, c := range []byte(script) {
		switch c {
		case '.':
			err = w.Sync(w.Last())
		case '!':
			_, err = f.WriteAt([]byte{0}, start)
		default:
			start = w.Size()
			_, err = w.Append(record.Append(nil, record.Put, []byte{c}, nil), false)
		}
		must(t, err)
	}
	must(t, w.Close())
}

func TestHistory(t *testing.T) {
	for _, c := range []struct {
		name          string
		first, second string
		secondAfter   uint64
		want          string
	}{
		{"two logs", "ab.", "cd", 12, "abcd [] 0"},
		{"damage", "ab!c!d.e", "", 10, "ade [commits 12 to 13 are damaged or missing] 0"},
		{"damage at the end", "ab!.", "", 10, "a [commit 12 is damaged or missing] 0"},
		{"a torn tail", "a.b!cd", "", 10, "a [] 2"},
		{"a torn tail whose numbers are used again", "a.b!cd", "axy.", 10, "axy [] 0"},
		{"a copy that was cut short", "abc.", "a", 10, "abc [] 0"},
	} {
		disk := simfs.New()
		must(t, disk.Mkdir("store"))
		writeLog(t, disk, 1, 10, c.first)
		writeLog(t, disk, 2, c.secondAfter, c.second)
		f, after := openFolder(t, disk), new(Store)
		after.Seq = 10
		h, err := f.History(t.Context(), f.Logs, after)
		must(t, err)
		var keys strings.Builder
		var reasons []string
		for _, commit := range h.Commits {
			b, err := commit.Read(nil)
			must(t, err)
			keys.Write(record.KeyOf(b))
		}
		for _, d := range h.Damage {
			reasons = append(reasons, d.Reason)
		}
		if got := fmt.Sprint(keys.String(), " ", reasons, h.Torn); got != c.want {
			t.Errorf("%s: got %s, want %s", c.name, got, c.want)
		}
	}
}

func TestDamagesKeepsOtherErrorsApart(t *testing.T) {
	other := errors.New("no space")
	found, rest := Damages(fmt.Errorf("check: %w", errors.Join(format.Corrupt("a", 1, ""), other, errors.Join(format.Corrupt("b", 2, "")))))
	if len(found) != 2 || found[1].File != "b" || !errors.Is(rest, other) || errors.Is(rest, format.ErrCorrupt) {
		t.Errorf("got %v and %v", found, rest)
	}
}
