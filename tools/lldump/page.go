package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/inspect"
	"github.com/lladb/db/tools/lldump/internal/records"
	"github.com/lladb/db/tools/lldump/internal/text"
)

// shownValue is how many bytes of a value page and wal show, unless they print JSON.
const shownValue = 40

// pageViewer is the verb page.
type pageViewer struct {
	out   printer
	bytes bool
}

func newPageCommand() *cobra.Command {
	var v pageViewer
	cmd := &cobra.Command{
		Use:   "page DIR ARRAY PAGE",
		Short: "Show the runs and records of one page",
		Long: `Show the runs of one page, oldest first, and their records. A record's age is about
how many bytes the store has taken since it was written. Of a damaged page it
shows what it can.`,
		Example: `  lldump page ./store 7 0
  lldump page ./store 7 0 --bytes`,
		Args: namedArgs("DIR", "ARRAY", "PAGE"),
		RunE: v.out.runs(v.run),
	}
	cmd.Flags().BoolVar(&v.bytes, "bytes", false, "add a hex dump of the page")
	v.out.jsonFlag(cmd)
	v.out.hexFlag(cmd)
	return cmd
}

func (v *pageViewer) run(_ *cobra.Command, args []string) error {
	var number arrayNumber
	if err := number.Set(args[1]); err != nil {
		return usageErrorf("%w, and %q is not", err, args[1])
	}
	i, err := strconv.Atoi(args[2])
	if err != nil || i < 0 {
		return usageErrorf("a page is a number from 0, and %q is not", args[2])
	}
	return inspectStore(args[0], func(store *inspect.Store) error {
		a, err := findArray(store, uint64(number))
		if err != nil {
			return err
		}
		if i >= len(a.Pages) {
			return codedError{exitNotFound, fmt.Errorf("page %d not found: array %d has pages %s", i, number, pageRange(0, len(a.Pages)-1))}
		}
		b, err := a.Read(nil, i)
		if _, failure := inspect.Damages(err); failure != nil {
			return failure
		}
		if v.out.json {
			v.printJSON(a, i, b, err == nil)
		} else {
			v.printText(a, i, b)
		}
		return err
	})
}

func (v *pageViewer) printText(a *inspect.Array, i int, b []byte) {
	out, p := &v.out, v.out.jsonPage(a, i)
	out.printf("array %d, page %d: %s, at offset %d of %s, in the actual LLA %s\n", p.Array, i, p.Place, p.Offset, a.Name(), pageRange(p.LLA[0], p.LLA[1]))
	out.printf("%d of %d bytes used, %s\n", p.UsedBytes, p.Size, draw.Count(int(p.Records), "live record"))
	if page := a.Pages[i]; !page.Open {
		out.printf("holds %s\n", out.span(page.Span.Start, page.Span.End))
	}
	end := 0
	for _, run := range a.Runs(b, i) {
		out.printf("\nrun at %d: %d bytes, %s, stamp %d", run.Offset, run.Length, draw.Count(run.Count, "record"), run.Stamp)
		if end = run.Offset + run.Length; !run.Good {
			out.printf(", damaged")
		}
		out.printf("\n")
		var rows []string
		for _, e := range run.Records {
			row := fmt.Sprintf("  %d\tage %.0f\t%s", e.Offset, e.Age, out.recordCells(e.Record))
			if e.Shadowed {
				row += "\t(shadowed)"
			}
			rows = append(rows, row)
		}
		out.table(rows)
	}
	if end < p.UsedBytes {
		out.printf("\nbytes %d to %d: damaged\n", end, p.UsedBytes)
	}
	if v.bytes && len(b) > 0 {
		out.printf("\n%s", hex.Dump(b))
	}
}

type runJSON struct {
	Offset  int               `json:"offset"`
	Length  int               `json:"length"`
	Stamp   uint64            `json:"stamp"`
	OK      bool              `json:"ok"`
	Records []json.RawMessage `json:"records"`
}

func (v *pageViewer) printJSON(a *inspect.Array, i int, b []byte, ok bool) {
	result := struct {
		pageJSON
		OK    bool      `json:"ok"`
		Runs  []runJSON `json:"runs"`
		Bytes string    `json:"bytes_hex,omitempty"`
	}{pageJSON: v.out.jsonPage(a, i), OK: ok, Runs: []runJSON{}}
	for _, run := range a.Runs(b, i) {
		r := runJSON{run.Offset, run.Length, run.Stamp, run.Good, []json.RawMessage{}}
		for _, e := range run.Records {
			members := v.out.appendRecordFields([]byte("{"), e.Record)
			r.Records = append(r.Records, fmt.Appendf(members, `,"offset":%d,"age":%.0f,"shadowed":%t}`, e.Offset, e.Age, e.Shadowed))
		}
		result.Runs = append(result.Runs, r)
	}
	if v.bytes {
		result.Bytes = hex.EncodeToString(b)
	}
	v.out.emit(result)
}

// recordCells describes a record in three cells: what it does, its key and its value.
func (p *printer) recordCells(r record.Record) string {
	key := p.appendKey(nil, r.Key())
	switch r.Kind() {
	case record.Clock:
		return fmt.Sprintf("clock\t\t%s", showSecond(record.ClockOf(r)))
	case record.Put, record.Expiring:
		payload, deadline := r.Payload()
		value := text.Clip(payload, shownValue)
		if len(value) > 2*shownValue { // mostly escapes
			value = text.Clip(payload, shownValue/4)
		}
		if deadline != 0 {
			return fmt.Sprintf("put\t%s\t%s (until %s)", key, value, showSecond(deadline))
		}
		return fmt.Sprintf("put\t%s\t%s", key, value)
	case record.Large:
		return fmt.Sprintf("put\t%s\t(%d bytes at offset %d)", key, r.Ref().Length, r.Ref().Offset)
	case record.Delete:
		return fmt.Sprintf("delete\t%s\t", key)
	}
	return fmt.Sprintf("delete\t%s\t", p.span(r.Span().Start, r.Span().End))
}

func showSecond(n int64) string { return time.Unix(n, 0).UTC().Format(time.RFC3339) }

// appendRecordFields appends the JSON members that describe a record.
func (p *printer) appendRecordFields(dst []byte, r record.Record) []byte {
	switch r.Kind() {
	case record.Clock:
		return fmt.Appendf(dst, `"kind":"clock","time":%q`, showSecond(record.ClockOf(r)))
	case record.Put, record.Expiring:
		value, deadline := r.Payload()
		dst = p.appendKeyField(append(dst, `"kind":"put",`...), r.Key())
		if deadline != 0 {
			dst = records.AppendDeadline(append(dst, ','), time.Unix(deadline, 0))
		}
		return records.AppendField(append(dst, ','), "value", value)
	case record.Large:
		dst = p.appendKeyField(append(dst, `"kind":"large",`...), r.Key())
		return fmt.Appendf(dst, `,"value_offset":%d,"value_length":%d`, r.Ref().Offset, r.Ref().Length)
	case record.Delete:
		return p.appendKeyField(append(dst, `"kind":"delete",`...), r.Key())
	}
	return fmt.Appendf(dst, `"kind":"delete_range","start":%s,"end":%s`, p.jsonKey(r.Key()), p.jsonKey(r.Span().End))
}
