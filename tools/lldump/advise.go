package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/lladb/db/tools/lldump/internal/advise"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/records"
)

// The adviser holds its rows in memory, and writes them several times.
const (
	fewestRows = 100
	mostRows   = 500_000
	mostBytes  = 64 << 20
)

// adviser is the verb advise.
type adviser struct {
	out    printer
	rows   rowFlags
	unique bool

	result advice
}

// advice has its costs for each byte of keys and values written.
type advice struct {
	Learned      float64      `json:"learned"`
	Even         float64      `json:"even"`
	LearnedSpace float64      `json:"learned_space"`
	EvenSpace    float64      `json:"even_space"`
	Compression  float64      `json:"compression_ratio"`
	Helps        bool         `json:"helps"`
	Verdict      string       `json:"verdict"`
	Findings     []string     `json:"findings"`
	Notes        []string     `json:"notes"`
	Rows         int          `json:"rows"`
	Keys         int          `json:"keys"`
	Bytes        int64        `json:"bytes"`
	PageSize     int          `json:"page_size"`
	Steps        adviceCourse `json:"steps"`
}

type adviceCourse struct {
	Learned      []float64 `json:"learned"`
	Even         []float64 `json:"even"`
	LearnedSpace []float64 `json:"learned_space"`
	EvenSpace    []float64 `json:"even_space"`
}

func newAdviseCommand() *cobra.Command {
	var a adviser
	cmd := &cobra.Command{
		Use:   "advise FILE",
		Short: "Measure what a store gains from predictions on your data",
		Long: fmt.Sprintf(`Write the rows of FILE, or of standard input if FILE is -, to temporary stores with
predictions on and off, and compare the bytes rewritten and the space taken. FILE
is anything that load reads, in order of arrival.

The stores are the real engine in memory, with pages and buffers shrunk so that
the file spans several epochs. Only the first %s rows or %s are used.`, draw.Number(mostRows), draw.Size(mostBytes)),
		Example: `  lldump advise keys.txt
  lldump advise readings.csv.gz --key device,at:time --whole-row
  git log --reverse --format= --name-only | lldump advise - --unique --json`,
		Args: namedArgs("FILE"),
		RunE: a.out.runs(a.run),
	}
	a.rows.add(cmd)
	cmd.Flags().BoolVar(&a.unique, "unique", false, "put the row's number after each key, as an index would, so that none is overwritten")
	a.out.jsonFlag(cmd)
	return cmd
}

func (a *adviser) run(cmd *cobra.Command, args []string) error {
	if err := a.rows.settle(args[0]); err != nil {
		return err
	}
	in, err := openInput(cmd, args[0])
	if err != nil {
		return err
	}
	rows, err := a.read(in)
	if in.close(); err != nil {
		return fmt.Errorf("%s: %w", in.name, err)
	}
	meter := startProgress(cmd.ErrOrStderr(), "advise", 0)
	costs, err := advise.Compare(cmd.Context(), rows)
	if meter.stop(); err != nil {
		return err
	}
	a.conclude(costs, advise.Describe(rows))
	if a.out.json {
		return a.out.object(a.result)
	}
	for _, note := range a.result.Notes {
		cmd.PrintErrln("note:", note)
	}
	a.print()
	return nil
}

func (a *adviser) read(in io.Reader) (rows []advise.Row, err error) {
	file, err := records.NewReader(in, a.rows.Options)
	for size := 0; err == nil && len(rows) < mostRows && (size < mostBytes || len(rows) < fewestRows); {
		var rec records.Record
		if rec, err = file.Next(); err == nil {
			key := bytes.Clone(rec.Key)
			if a.unique {
				key = binary.BigEndian.AppendUint64(append(key, 0), uint64(len(rows)))
			}
			rows, size = append(rows, advise.Row{Key: key, Value: bytes.Clone(rec.Value)}), size+len(key)+len(rec.Value)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch a.result.Notes = file.Notes(); {
	case len(rows) < fewestRows:
		return nil, fmt.Errorf("found %s, and advice needs at least %d", draw.Count(len(rows), "row"), fewestRows)
	case err == nil:
		a.note("used only the first %s", draw.Count(len(rows), "row"))
	case len(rows) < advise.RoughRows:
		a.note("the figures are rough with under %s rows", draw.Number(advise.RoughRows))
	}
	return rows, nil
}

func (a *adviser) note(format string, args ...any) {
	a.result.Notes = append(a.result.Notes, fmt.Sprintf(format, args...))
}

func (a *adviser) conclude(costs *advise.Comparison, pattern advise.Pattern) {
	r, learned, even := &a.result, costs.Learned.Settled(), costs.Even.Settled()
	r.Learned, r.LearnedSpace, r.Even, r.EvenSpace = learned.Rewritten, learned.Space, even.Rewritten, even.Space
	r.Compression = learned.Compression
	r.Helps, r.Verdict = advise.Verdict(learned, even, pattern.Rows)
	r.Findings, r.Rows, r.Keys, r.Bytes, r.PageSize = pattern.Findings(), pattern.Rows, pattern.Keys, costs.Bytes, costs.PageSize
	for i := range advise.Steps {
		s, learned, even := &r.Steps, costs.Learned[i], costs.Even[i]
		s.Learned, s.LearnedSpace = append(s.Learned, learned.Rewritten), append(s.LearnedSpace, learned.Space)
		s.Even, s.EvenSpace = append(s.Even, even.Rewritten), append(s.EvenSpace, even.Space)
	}
	if costs.StandIns {
		a.note("the rows have no values, so each was given %d random bytes", advise.StandInSize)
	}
}

func (a *adviser) print() {
	r, s := &a.result, &a.result.Steps
	a.out.printf("wrote %s, %s, to stores with pages of %s; compression %.2f\n\n", draw.Count(r.Rows, "row"), draw.Size(r.Bytes), draw.Size(int64(r.PageSize)), r.Compression)
	rewritten, space := slices.Max(slices.Concat(s.Learned, s.Even)), slices.Max(slices.Concat(s.LearnedSpace, s.EvenSpace))
	a.out.table([]string{
		"for each byte written\t\tfrom the first row to the last",
		fmt.Sprintf("rewritten, with predictions\t%.2f\t%s", r.Learned, draw.Bars(s.Learned, rewritten)),
		fmt.Sprintf("rewritten, without\t%.2f\t%s", r.Even, draw.Bars(s.Even, rewritten)),
		fmt.Sprintf("space, with predictions\t%.2f\t%s", r.LearnedSpace, draw.Bars(s.LearnedSpace, space)),
		fmt.Sprintf("space, without\t%.2f\t%s", r.EvenSpace, draw.Bars(s.EvenSpace, space)),
	})
	a.out.printf("\n")
	for _, sentence := range append(r.Findings, r.Verdict) {
		a.out.printf("%s\n", sentence)
	}
}
