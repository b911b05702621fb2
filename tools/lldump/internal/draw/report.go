package draw

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"

	"github.com/lladb/db/layout"
)

// Report is what the HTML page shows. Its strings may hold markup, which is
// shown as text.
type Report struct {
	Store   string // the folder's name
	Records int64
	Live    int64 // bytes, uncompressed
	Stored  int64
	Arrays  []Array
	Written []Amount // the bytes written in the store's life, by cause
	Space   []Amount // the bytes it holds now, by kind
	Damage  []string // what could not be read
}

// Amount is a named number of bytes.
type Amount struct {
	Name, Meaning string
	Bytes         int64
}

// The sizes of the plots, in their own units.
const (
	wideCells, narrowCells   = 480, 128 // for the store, and for one array
	plotWidth, plotHeight    = 1000.0, 100.0
	keyTicks                 = 6
	fewestMoveRows, moveRows = 5, 25
)

//go:embed report.html
var reportHTML string

var reportTemplate = template.Must(template.New("report").Funcs(template.FuncMap{
	"compression": Compression, "size": Size, "percent": Percent, "number": Number[int], "number64": Number[int64],
}).Parse(reportHTML))

// WriteHTML writes the report as one file that needs no script and no other file.
func (r Report) WriteHTML(w io.Writer) error {
	v := reportView{
		Report: r, Whole: newPlot(wideCells, r.Arrays...), CDF: newCDFPlot(r.Arrays...),
		WrittenBars: bars(r.Written), SpaceBars: bars(r.Space),
	}
	row := cells(wideCells, r.Arrays...)
	v.Ticks, v.Tips = ticks(row), tips(row, r.Arrays)
	for _, a := range r.Arrays {
		v.Rows = append(v.Rows, arrayRow{a, newPlot(narrowCells, a), newCDFPlot(a)})
	}
	return reportTemplate.Execute(w, v)
}

type reportView struct {
	Report
	Whole                  plot
	CDF                    *cdfPlot
	Ticks, Tips            []label
	WrittenBars, SpaceBars []bar
	Rows                   []arrayRow
}

type arrayRow struct {
	Array
	Plot plot
	CDF  *cdfPlot
}

// plot is a row of pages as SVG paths, with its totals.
type plot struct {
	Used, Live, Moved, Moves, Merged, Seams string

	Key                                       string
	Pages, PerCell, MovedPages, Windows, LLAs int
	Fill                                      float64
}

func newPlot(n int, arrays ...Array) plot {
	all, row := whole(arrays...), cells(n, arrays...)
	p := plot{
		Used:  steps(row, cell.fill),
		Live:  steps(row, func(c cell) float64 { return ratio(c.live, c.capacity) }),
		Moved: steps(row, func(c cell) float64 { return ratio(int64(c.moved), int64(c.Len())) }),
		Key:   all.key, Pages: all.Len(), PerCell: (all.Len() + n - 1) / n,
		MovedPages: all.moved, Fill: all.fill(),
	}
	var moves, merged, seams strings.Builder
	scale, first, drawn := plotWidth/float64(max(1, p.Pages)), 0, -1
	for _, a := range arrays {
		// Seams closer than this would hide the pages between them.
		if first > 0 && len(arrays) <= n/8 {
			fmt.Fprintf(&seams, "M%.1f 0V%g", float64(first)*scale, plotHeight)
		}
		for _, lla := range a.LLAs {
			// One that ends in the cell where the last did is left out, which bounds the file's size.
			if cell := (first + lla.Hi) / max(1, p.PerCell); lla.Len() > 1 && cell != drawn {
				box(&merged, lla, first, scale, 0, plotHeight)
				drawn = cell
			}
		}
		drawMoves(&moves, a.Moves, first, scale)
		first, p.Windows, p.LLAs = first+len(a.Pages), p.Windows+len(a.Moves), p.LLAs+len(a.LLAs)
	}
	p.Moves, p.Merged, p.Seams = moves.String(), merged.String(), seams.String()
	return p
}

// drawMoves stacks an array's moves from the top down. Those that would fall on
// the same spot are drawn once, which bounds the file's size.
func drawMoves(path *strings.Builder, moves []layout.Window, first int, scale float64) {
	rows := min(max(len(moves), fewestMoveRows), moveRows)
	height := plotHeight / float64(rows)
	drawn := map[[3]int]bool{}
	for i, w := range moves {
		row := i * rows / len(moves)
		if spot := [3]int{row, int(float64(w.Lo) * scale / 2), int(float64(w.Hi) * scale / 2)}; !drawn[spot] {
			drawn[spot] = true
			box(path, w, first, scale, float64(row)*height, height)
		}
	}
}

// box outlines a window of the array whose pages start at first.
func box(path *strings.Builder, w layout.Window, first int, scale, top, height float64) {
	width := max(2, float64(w.Len())*scale)
	fmt.Fprintf(path, "M%.1f %.1fh%.1fv%.1fh-%.1fz", float64(first+w.Lo)*scale, top, width, height, width)
}

// steps outlines a bar for each cell.
func steps(row []cell, height func(cell) float64) string {
	var path strings.Builder
	fmt.Fprintf(&path, "M0 %g", plotHeight)
	for _, c := range row {
		fmt.Fprintf(&path, "V%.1fH%.1f", plotHeight*(1-height(c)), across(row, c.Hi))
	}
	fmt.Fprintf(&path, "V%gz", plotHeight)
	return path.String()
}

// across returns how far along a plot of row a page lies.
func across(row []cell, page int) float64 {
	return plotWidth * float64(page) / float64(row[len(row)-1].Hi)
}

// label is text that belongs to a stretch of a plot.
type label struct {
	X, Width float64
	Text     string
}

// ticks names the first key in each of a few equal stretches.
func ticks(row []cell) []label {
	out := make([]label, min(keyTicks, len(row)))
	for i := range out {
		part := row[i*len(row)/len(out) : (i+1)*len(row)/len(out)]
		out[i].Width = across(row, part[len(part)-1].Hi) - across(row, part[0].Lo)
		for j := 0; j < len(part) && out[i].Text == ""; j++ {
			out[i].Text = part[j].key
		}
	}
	return out
}

// tips describes each cell, for when the pointer rests on it.
func tips(row []cell, arrays []Array) []label {
	var out []label
	first := 0
	for _, c := range row {
		for ; c.Lo >= first+len(arrays[0].Pages); arrays = arrays[1:] {
			first += len(arrays[0].Pages)
		}
		tip := fmt.Sprintf("array %d, %s from page %d: %s full, %d moved\n%s",
			arrays[0].ID, Count(c.Len(), "page"), c.Lo-first, Percent(c.fill()), c.moved, c.key)
		out = append(out, label{across(row, c.Lo), across(row, c.Hi) - across(row, c.Lo), tip})
	}
	return out
}

// cdfPlot is the forecasts of some arrays, end to end, as SVG points.
type cdfPlot struct {
	Predicted, Actual, Even string
	Error, EvenError        float64
	Hit, EvenHit            float64
}

// newCDFPlot gives each array its share of the pages across and its share of
// the newest bytes upward. It returns nil if no array has a forecast.
func newCDFPlot(arrays ...Array) *cdfPlot {
	var total int64
	for _, a := range arrays {
		total += a.Forecast.Bytes
	}
	if total == 0 {
		return nil
	}
	var p cdfPlot
	var predicted, actual, even strings.Builder
	var x, y float64
	for _, a := range arrays {
		f := a.Forecast
		width, height := float64(len(a.Pages))/float64(countPages(arrays)), ratio(f.Bytes, total)
		trace := func(points *strings.Builder, cdf []float64) {
			n := max(1, min(len(cdf)-1, int(width*plotWidth)))
			for i := 0; i <= n && len(cdf) > 0; i++ {
				fmt.Fprintf(points, "%.1f,%.1f ", plotWidth*(x+width*float64(i)/float64(n)), plotHeight*(1-y-height*cdf[i*(len(cdf)-1)/n]))
			}
		}
		trace(&predicted, f.Predicted)
		trace(&actual, f.Actual)
		trace(&even, []float64{0, 1})
		x, y, p.Error, p.EvenError = x+width, y+height, p.Error+height*f.Error, p.EvenError+height*f.EvenError
		p.Hit, p.EvenHit = p.Hit+height*f.Hit, p.EvenHit+height*f.EvenHit
	}
	p.Predicted, p.Actual, p.Even = predicted.String(), actual.String(), even.String()
	return &p
}

type bar struct {
	Amount
	Length float64 // in percent of the longest
}

func bars(amounts []Amount) []bar {
	var longest int64
	for _, a := range amounts {
		longest = max(longest, a.Bytes)
	}
	var out []bar
	for _, a := range amounts {
		out = append(out, bar{a, 100 * ratio(a.Bytes, longest)})
	}
	return out
}
