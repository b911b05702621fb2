package report

import (
	"fmt"
	"math"
	"strings"
	"text/tabwriter"
)

const partialNote = "* The engine did only part of the work in the time allowed; the figure is for that part."

// Number formats v with about three digits.
func Number(v float64) string {
	switch {
	case math.IsInf(v, 0):
		return "∞"
	case v >= 999_500:
		return Number(v/1e6) + "M"
	case v >= 10_000:
		return Number(v/1e3) + "k"
	case v >= 99.95:
		return fmt.Sprintf("%.0f", v)
	case v >= 9.995:
		return fmt.Sprintf("%.1f", v)
	}
	return fmt.Sprintf("%.2f", v)
}

// score counts what the tables showed.
type score struct {
	met, missed int
	partial     bool
}

// grid returns the section's table, headings first.
func (s section) grid(sc *score) [][]string {
	engines := s.present()
	var others []string
	if engines[0] == s.engines[0] {
		others = engines[1:]
	}
	head := append([]string{"workload", "unit"}, engines...)
	for _, other := range others {
		head = append(head, "÷ "+other)
	}
	grid := [][]string{append(head, "bar")}
	for _, r := range s.rows {
		line := []string{r.workload, string(r.metric)}
		for _, engine := range engines {
			line = append(line, r.cells[engine].String())
			sc.partial = sc.partial || r.cells[engine].partial
		}
		for _, other := range others {
			line = append(line, r.ratio(other))
		}
		grid = append(grid, append(line, r.verdict(sc)))
	}
	return grid
}

func (c cell) String() string {
	switch {
	case len(c.values) == 0:
		return ""
	case c.partial:
		return Number(median(c.values)) + "*"
	}
	return Number(median(c.values))
}

func (r row) ratio(against string) string {
	if v, ok := r.figure(against); ok && r.metric != Allocations {
		return Number(v) + "x"
	}
	return ""
}

func (r row) verdict(sc *score) string {
	var parts []string
	for _, b := range r.bars() {
		switch v, ok := r.figure(b.against); {
		case !ok:
		case b.met(v):
			sc.met++
			parts = append(parts, b.String()+": met")
		default:
			sc.missed++
			parts = append(parts, b.String()+": MISSED")
		}
	}
	return strings.Join(parts, "; ")
}

// Text returns the tables for a terminal.
func (s Summary) Text() string {
	return s.tables("", func(out *strings.Builder, grid [][]string) {
		w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		for _, line := range grid {
			_, _ = fmt.Fprintln(w, strings.Join(line, "\t")) // a Builder cannot fail
		}
		_ = w.Flush()
	})
}

// Markdown returns the tables for a document.
func (s Summary) Markdown() string {
	text := s.tables("### ", func(out *strings.Builder, grid [][]string) {
		for i, line := range grid {
			fmt.Fprintf(out, "| %s |\n", strings.Join(line, " | "))
			if i == 0 {
				fmt.Fprintf(out, "| --- | --- |%s --- |\n", strings.Repeat(" ---: |", len(line)-3))
			}
		}
	})
	return strings.ReplaceAll(text, "*", `\*`)
}

func (s Summary) tables(heading string, draw func(*strings.Builder, [][]string)) string {
	var out strings.Builder
	var sc score
	fmt.Fprintf(&out, "Medians with %s.\n", strings.Join(s.settings, "; or "))
	for _, sec := range s.sections {
		fmt.Fprintf(&out, "\n%s%s\n\n", heading, sec.title)
		draw(&out, sec.grid(&sc))
	}
	if sc.partial {
		fmt.Fprintf(&out, "\n%s\n", partialNote)
	}
	fmt.Fprintf(&out, "\nBars met: %d of %d.\n", sc.met, sc.met+sc.missed)
	return out.String()
}
