package draw

import (
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/lladb/db/layout"
)

// MapOptions shapes the map.
type MapOptions struct {
	Width     int // columns of the terminal
	Color     bool
	EveryPage bool // however many lines that takes
}

const (
	// maxStrips is how many rows of pages are drawn before the map turns to one
	// row an array. With their bounds they are about two screens.
	maxStrips = 40

	// The columns that are not cells: before them, and in the overview after them.
	gutter, figures, keyWidth = 8, 12, 17

	colorReset, colorFaint, colorHome, colorMoved = "\x1b[0m", "\x1b[2m", "\x1b[36m", "\x1b[33m"
)

// Map draws the fill of the pages, and under it the bounds of the actual LLAs.
func Map(w io.Writer, arrays []Array, opts MapOptions) error {
	m := mapper{MapOptions: opts}
	// A multiple of 8 keeps the LLAs, which are subtrees, in line from row to row.
	perStrip := max(16, (m.Width-gutter)/8*8)
	strips := 0
	for _, a := range arrays {
		strips += (len(a.Pages) + perStrip - 1) / perStrip
	}
	all := whole(arrays...)
	m.printf("%s, %s, %s full, %s moved\n", Count(len(arrays), "array"), Count(all.Len(), "page"), Percent(all.fill()), Number(all.moved))
	if m.EveryPage || strips <= maxStrips {
		for _, a := range arrays {
			m.pages(a, perStrip)
		}
		m.legend("╵ an actual LLA of one page")
	} else {
		m.overview(arrays)
		m.legend("narrower ones are left out")
		m.printf("A cell is the mean of its pages. --array N or --all draws every page.\n")
	}
	_, err := io.WriteString(w, m.out.String())
	return err
}

type mapper struct {
	MapOptions
	out strings.Builder
}

func (m *mapper) printf(format string, args ...any) { fmt.Fprintf(&m.out, format, args...) }

func (m *mapper) pages(a Array, perStrip int) {
	all := whole(a)
	m.printf("\narray %d: %s, %s full, %s", a.ID, Count(len(a.Pages), "page"), Percent(all.fill()), Count(len(a.LLAs), "actual LLA"))
	if all.key != "" {
		m.printf(", from %s", all.key)
	}
	m.printf("\n")
	row := cells(len(a.Pages), a)
	marks := bounds(row, a.LLAs, '╵')
	for lo := 0; lo < len(row); lo += perStrip {
		hi := min(lo+perStrip, len(row))
		m.printf("%*d %s\n%*s%s\n", gutter-1, lo, m.strip(row[lo:hi]), gutter, "", string(marks[lo:hi]))
	}
}

func (m *mapper) overview(arrays []Array) {
	width := max(16, m.Width-gutter-figures-keyWidth-2)
	m.printf("\n%*s %-*s  full moved  from\n", gutter-1, "array", width, "pages in key order")
	for _, a := range arrays {
		all, row := whole(a), cells(width, a)
		m.printf("%*d %s%*s %5s %5s  %s\n", gutter-1, a.ID, m.strip(row), width-len(row), "",
			Percent(all.fill()), Percent(ratio(int64(all.moved), int64(all.Len()))), clip(all.key, keyWidth))
		if marks := strings.TrimRight(string(bounds(row, a.LLAs, ' ')), " "); marks != "" {
			m.printf("%*s%s\n", gutter, "", marks)
		}
	}
}

func (m *mapper) legend(narrow string) {
	m.printf("\n· empty  ▁▂▃▄▅▆▇█ an eighth to full  %s moved to the tail\n", m.paint(colorMoved, "┗━┛╹"))
	m.printf("└──┘ an actual LLA that merges have made  %s\n", narrow)
}

func (m *mapper) paint(color, s string) string {
	if !m.Color {
		return s
	}
	return color + s + colorReset
}

var levels = []rune("·▁▂▃▄▅▆▇█")

// barOf returns a bar as high as a share of 1, or a dot for none.
func barOf(share float64) rune { return levels[int(math.Ceil(8*min(1, max(0, share))))] }

// Bars draws values as a row of bars, in which top is a full one.
func Bars(values []float64, top float64) string {
	var row []rune
	for _, v := range values {
		row = append(row, barOf(v/max(top, math.SmallestNonzeroFloat64)))
	}
	return string(row)
}

func (m *mapper) strip(row []cell) string {
	var out strings.Builder
	for lo, hi := 0, 0; lo < len(row); lo = hi {
		var run []rune
		for ; hi < len(row) && row[hi].color() == row[lo].color(); hi++ {
			run = append(run, barOf(row[hi].fill()))
		}
		out.WriteString(m.paint(row[lo].color(), string(run)))
	}
	return out.String()
}

func (c cell) mostlyMoved() bool { return 2*c.moved >= c.Len() }

func (c cell) color() string {
	switch {
	case c.mostlyMoved():
		return colorMoved
	case c.used == 0:
		return colorFaint
	}
	return colorHome
}

// bounds returns the mark under each cell: a bracket across an LLA that spans
// cells, and narrow elsewhere. Marks under moved cells are heavy, so that they
// show without colour.
func bounds(row []cell, llas []layout.Window, narrow rune) []rune {
	heavy := map[rune]rune{'╵': '╹', ' ': '╹', '└': '┗', '─': '━', '┘': '┛'}
	marks := make([]rune, len(row))
	for i, c := range row {
		for len(llas) > 0 && llas[0].Hi <= c.Lo {
			llas = llas[1:]
		}
		// A cell belongs to the LLA of its first page.
		joinsPrev := len(llas) > 0 && i > 0 && llas[0].Lo <= row[i-1].Lo
		joinsNext := len(llas) > 0 && i+1 < len(row) && row[i+1].Lo < llas[0].Hi
		switch {
		case joinsPrev && joinsNext:
			marks[i] = '─'
		case joinsPrev:
			marks[i] = '┘'
		case joinsNext:
			marks[i] = '└'
		default:
			marks[i] = narrow
		}
		if c.mostlyMoved() {
			marks[i] = heavy[marks[i]]
		}
	}
	return marks
}

// clip shortens s to n characters.
func clip(s string, n int) string {
	if r := []rune(s); len(r) > n {
		return string(r[:n-1]) + "…"
	}
	return s
}
