package main

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/inspect"
)

// pictured returns the arrays as a picture needs them.
func (v *arrayVerb) pictured() []draw.Array {
	arrays := make([]draw.Array, len(v.arrays))
	for i, a := range v.arrays {
		arrays[i] = draw.Array{ID: a.Number, PageSize: a.PageSize, LLAs: a.LLAs, Moves: a.Moves}
		for _, p := range a.Pages {
			page := draw.Page{Used: int64(p.Used), Live: int64(min(p.Used, int(p.Bytes))), Moved: p.Moved}
			if !p.Open {
				page.Key = v.out.from(p.Span.Start)
			}
			arrays[i].Pages = append(arrays[i].Pages, page)
		}
	}
	return arrays
}

func newMapCommand() *cobra.Command {
	var v arrayVerb
	var all bool
	var width uint16
	cmd := v.command(&cobra.Command{
		Use:   "map DIR",
		Short: "Draw the fill of the pages and the bounds of the actual LLAs",
		Long: `Draw the pages in key order, each as a bar as high as it is full, and under them the
bounds of the actual LLAs. Low bars are the gaps that the model left. Wide LLAs and
moved pages are where it was wrong. A large store gets one row for each array.

Colour is used on a terminal, unless NO_COLOR is set. --json prints what pages does.`,
		Example: `  lldump map ./store
  lldump map ./store --array 7`,
	}, func(cmd *cobra.Command) error {
		if v.out.json {
			return v.listPages(cmd)
		}
		opts := draw.MapOptions{
			Width: int(width), EveryPage: all || cmd.Flags().Changed("array"),
			Color: takesEscapes(v.out.file) && os.Getenv("NO_COLOR") == "",
		}
		if width == 0 {
			opts.Width, _ = terminalWidth(v.out.file)
		}
		return draw.Map(v.out.w, v.pictured(), opts)
	})
	cmd.Flags().BoolVar(&all, "all", false, "draw every page, however many there are")
	cmd.Flags().Uint16Var(&width, "width", 0, "draw `N` columns wide (default: the terminal's width, or 80)")
	return cmd
}

// reporter is the verb report.
type reporter struct {
	arrayVerb
	output string
}

func newReportCommand() *cobra.Command {
	var r reporter
	cmd := r.command(&cobra.Command{
		Use:   "report DIR",
		Short: "Write a page of HTML that pictures the store",
		Long: `Write one HTML file, which needs no script and no other file: the fill along the
key space, the moved windows, the predicted against the actual CDF, and where the
written bytes went. It shows the beginnings of some keys, and no value.`,
		Example: `  lldump report ./store -o report.html
  lldump report ./store --array 7 > array7.html`,
	}, r.write)
	cmd.Flags().StringVarP(&r.output, "output", "o", "", "write to `FILE`, and not to standard output")
	cmd.Flags().Lookup("json").Hidden = true
	return cmd
}

func (r *reporter) checkOutput() error {
	switch {
	case r.out.json:
		return usageErrorf("the report is HTML: stats, pages and model print its figures as JSON")
	case r.output == "" && isTerminal(r.out.file):
		return usageErrorf("name a file for the HTML, as in -o report.html")
	case r.output == "" || r.output == "-":
		return nil
	}
	return cmp.Or(needParent(r.output), needOutside(r.output, r.dir))
}

func (r *reporter) write(cmd *cobra.Command) error {
	if err := r.checkOutput(); err != nil {
		return err
	}
	report := r.summary()
	damage, err := r.eachSample(cmd, func(i int, s *inspect.Sample) {
		if t := s.BackTest(predict.Default()); t != nil {
			report.Arrays[i].Forecast = draw.Forecast{
				Predicted: t.Predicted, Actual: t.Actual, Bytes: t.HiddenBytes,
				Error: t.Model.Error, EvenError: t.Even.Error, Hit: t.Model.Hit, EvenHit: t.Even.Hit,
			}
		}
	})
	if err != nil {
		return err
	}
	var shown record.Span
	if cmd.Flags().Changed("array") {
		shown = r.arrays[0].Span
	}
	damage = append(damage, r.store.Lost(shown)...)
	const shownDamage = 20
	for _, d := range damage[:min(len(damage), shownDamage)] {
		report.Damage = append(report.Damage, r.out.damage(d))
	}
	if len(damage) > shownDamage {
		report.Damage = append(report.Damage, "and "+draw.Number(len(damage)-shownDamage)+" more, which lldump check lists")
	}
	var html bytes.Buffer
	if err := report.WriteHTML(&html); err != nil {
		return err
	}
	if r.output == "" || r.output == "-" {
		r.out.write(html.Bytes())
	} else if err := os.WriteFile(r.output, html.Bytes(), 0o666); err != nil {
		return err
	}
	return damaged(r.dir, damage)
}

// summary returns all of the report that the move log alone can tell.
func (r *reporter) summary() draw.Report {
	name := r.dir
	if abs, err := filepath.Abs(name); err == nil {
		name = filepath.Base(abs)
	}
	report := draw.Report{Store: safe(name), Arrays: r.pictured()}
	var large, dead, gaps int64
	for _, a := range r.arrays {
		report.Records, large, dead = report.Records+a.Records, large+a.Large, dead+a.Dead
		report.Live, report.Stored = report.Live+a.Live, report.Stored+a.Stored
		gaps += int64(len(a.Pages))*int64(a.PageSize) - a.Used
	}
	c := r.store.Counters
	report.Written = []draw.Amount{
		{Name: "commit log", Meaning: "the keys and values that callers wrote", Bytes: c.UserBytes},
		{Name: "placed", Meaning: "records put in a page; large values apart", Bytes: c.PlacedBytes},
		{Name: "moved", Meaning: "written again to make room, " + draw.Count(c.Moves, "time"), Bytes: c.MovedBytes},
		{Name: "rebuilt", Meaning: "written again with a whole array, " + draw.Count(c.Epochs, "time"), Bytes: c.RebuiltBytes},
	}
	report.Space = []draw.Amount{
		{Name: "live", Meaning: "records that can be read, as they are stored", Bytes: report.Stored - large},
		{Name: "large", Meaning: "their values that lie outside the pages", Bytes: large},
		{Name: "dead", Meaning: "overwritten or deleted, until a rebuild", Bytes: dead},
		{Name: "gaps", Meaning: "holes in the files, which take no disk", Bytes: gaps},
	}
	return report
}
