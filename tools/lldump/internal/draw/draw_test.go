package draw

import (
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/lladb/db/layout"
)

func drawMap(t *testing.T, arrays []Array, opts MapOptions) string {
	t.Helper()
	var out strings.Builder
	if err := Map(&out, arrays, opts); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func html(t *testing.T, r Report) string {
	t.Helper()
	var out strings.Builder
	if err := r.WriteHTML(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func smallArray(key string) Array {
	a := Array{ID: 7, PageSize: 80, LLAs: []layout.Window{{Hi: 1}, {Lo: 1, Hi: 2}, {Lo: 2, Hi: 4}, {Lo: 4, Hi: 8}}}
	for i, used := range []int64{0, 1, 20, 40, 50, 60, 70, 80} {
		a.Pages = append(a.Pages, Page{Key: key, Used: used, Live: used, Moved: i >= 6})
	}
	return a
}

// hugeStore has the shape of 50 million records.
func hugeStore() []Array {
	rng := rand.New(rand.NewPCG(5, 6))
	arrays := make([]Array, 150)
	for i := range arrays {
		a := &arrays[i]
		a.ID, a.PageSize = uint64(i), 64<<10
		for len(a.Pages) < 1024 {
			lla := layout.Window{Lo: len(a.Pages), Hi: len(a.Pages) + 1}
			if lla.Lo%64 == 0 && rng.IntN(12) == 0 {
				lla.Hi += 63
			}
			for range lla.Len() {
				used := int64(20000 + 200*i + rng.IntN(15000))
				a.Pages = append(a.Pages, Page{Key: "sensor/0042/2026-01-01T00:00:00Z", Used: used, Live: used * 9 / 10, Moved: lla.Len() > 1})
			}
			if a.LLAs = append(a.LLAs, lla); lla.Len() > 1 {
				a.Moves = append(a.Moves, lla)
			}
		}
		a.Forecast = Forecast{Predicted: []float64{0, 0.3, 1}, Actual: []float64{0, 0.2, 1}, Bytes: 1 + rng.Int64N(1<<20)}
	}
	return arrays
}

func TestMapOfEveryPage(t *testing.T) {
	const want = `
array 7: 8 pages, 50% full, 4 actual LLAs, from a
      0 ·▁▂▄▅▆▇█
        ╵╵└┘└─━┛
`
	arrays := []Array{smallArray("a")}
	if got := drawMap(t, arrays, MapOptions{Width: 80}); !strings.Contains(got, want) || strings.Contains(got, "\x1b") {
		t.Errorf("got\n%s", got)
	}
	if got := drawMap(t, arrays, MapOptions{Width: 80, Color: true}); !strings.Contains(got, colorMoved+"▇█"+colorReset) {
		t.Errorf("the moved pages are not coloured: %q", got)
	}
}

func TestHugeStoreStaysReadable(t *testing.T) {
	arrays := hugeStore()
	for _, width := range []int{80, 200} {
		lines := strings.Split(drawMap(t, arrays, MapOptions{Width: width}), "\n")
		if len(lines) > 2*len(arrays)+10 {
			t.Errorf("the map has %d lines", len(lines))
		}
		for _, line := range lines {
			if utf8.RuneCountInString(line) > width {
				t.Fatalf("wider than %d: %s", width, line)
			}
		}
	}
	if size := len(html(t, Report{Arrays: arrays})); size > 2<<20 {
		t.Errorf("the report has %d bytes", size)
	}
}

func TestCellsLoseNoPage(t *testing.T) {
	arrays := hugeStore()[:3]
	for _, n := range []int{1, 7, 480, 5000} {
		var used int64
		next := 0
		for _, c := range cells(n, arrays...) {
			if c.Lo != next || c.Len() == 0 {
				t.Fatalf("%d cells: %v follows page %d", n, c.Window, next)
			}
			next, used = c.Hi, used+c.used
		}
		if next != 3*1024 || used != whole(arrays...).used {
			t.Errorf("%d cells hold %d pages and %d bytes", n, next, used)
		}
	}
}

func TestMarkupStaysText(t *testing.T) {
	const markup = `"></title></svg><script>`
	got := html(t, Report{Store: markup, Arrays: []Array{smallArray(markup)}, Damage: []string{markup}})
	if strings.Contains(got, "<script") || !strings.Contains(got, "&lt;script&gt;") || strings.Contains(got, "ZgotmplZ") {
		t.Errorf("got %s", got)
	}
}

func TestEmptyStore(t *testing.T) {
	for _, arrays := range [][]Array{nil, {{ID: 1}}} {
		got := drawMap(t, arrays, MapOptions{}) + html(t, Report{Arrays: arrays})
		if !strings.Contains(got, "0 pages") || strings.Contains(got, "NaN") {
			t.Errorf("got %s", got)
		}
	}
}
