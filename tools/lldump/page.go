package main

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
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

	array   *inspect.Array
	page    *inspect.Page
	indexed int   // the bytes of the page that its stored index covers
	failure error // of the first value or index that could not be read
}

func newPageCommand() *cobra.Command {
	var v pageViewer
	cmd := &cobra.Command{
		Use:   "page DIR ARRAY PAGE",
		Short: "Show the runs and records of one page",
		Long: `Show the runs of one page, oldest first, and their records. A record's age is about
how many bytes the store has taken since it was written. Of a damaged page it
shows what it can. A PAGE of "inbox" shows the records that wait for their pages.`,
		Example: `  lldump page ./store 7 0
  lldump page ./store 7 0 --bytes
  lldump page ./store 7 inbox`,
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
	if args[2] == "inbox" {
		i = inboxPage
	} else if err != nil || i < 0 {
		return usageErrorf("a page is a number from 0 or inbox, and %q is not", args[2])
	}
	return inspectStore(args[0], func(store *inspect.Store) error {
		a, err := findArray(store, uint64(number))
		if err != nil {
			return err
		}
		if i >= len(a.Pages) {
			return codedError{exitNotFound, fmt.Errorf("page %d not found: array %d has pages %s", i, number, pageRange(0, len(a.Pages)-1))}
		}
		if v.array, v.page = a, &a.Inbox; i != inboxPage {
			v.page = &a.Pages[i]
		}
		if v.page.Index != 0 {
			v.indexed, v.failure = a.Indexed(v.page)
		}
		b, err := a.Read(nil, v.page)
		if _, failure := inspect.Damages(err); failure != nil {
			return failure
		}
		if v.out.json {
			v.printJSON(a, i, b, err == nil)
		} else {
			v.printText(a, i, b)
		}
		return cmp.Or(err, v.failure)
	})
}

func (v *pageViewer) printText(a *inspect.Array, i int, b []byte) {
	out, p := &v.out, v.out.jsonPage(a, i)
	if i == inboxPage {
		out.printf("array %d, inbox: %d bytes at offset %d of %s, %s\n", p.Array, p.UsedBytes, p.Offset, a.Name(), draw.Count(a.Queued, "record"))
	} else {
		out.printf("array %d, page %d: %s, at offset %d of %s, in the actual LLA %s\n", p.Array, i, p.Place, p.Offset, a.Name(), pageRange(p.LLA[0], p.LLA[1]))
		out.printf("%d of %d bytes used, %s\n", p.UsedBytes, p.Size, draw.Count(int(p.Records), "live record"))
	}
	if !v.page.Open {
		out.printf("holds %s\n", out.span(v.page.Span.Start, v.page.Span.End))
	}
	if v.page.Index != 0 {
		out.printf("an index of its first %d bytes is stored at offset %d\n", v.indexed, v.page.Index)
	}
	if i != inboxPage && a.Queued > 0 {
		out.printf("the array's inbox may have newer records\n")
	}
	end := 0
	for _, run := range a.Runs(b, v.page) {
		out.printf("\nrun at %d: %d bytes, %s, stamp %d", run.Offset, run.Length, draw.Count(len(run.Records), "record"), run.Stamp)
		if run.Blocks > 1 {
			out.printf(", %d blocks", run.Blocks)
		}
		if end = run.Offset + run.Length; !run.Good {
			out.printf(", damaged")
		}
		out.printf("\n")
		var rows []string
		for _, e := range run.Records {
			row := fmt.Sprintf("  %d\tage %.0f\t%s", e.Offset, e.Age(), v.entryCells(e))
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
	Blocks  int               `json:"blocks"`
	OK      bool              `json:"ok"`
	Records []json.RawMessage `json:"records"`
}

func (v *pageViewer) printJSON(a *inspect.Array, i int, b []byte, ok bool) {
	result := struct {
		pageJSON
		OK      bool      `json:"ok"`
		Indexed int       `json:"indexed_bytes"`
		Runs    []runJSON `json:"runs"`
		Bytes   string    `json:"bytes_hex,omitempty"`
	}{pageJSON: v.out.jsonPage(a, i), OK: ok, Indexed: v.indexed, Runs: []runJSON{}}
	for _, run := range a.Runs(b, v.page) {
		r := runJSON{run.Offset, run.Length, run.Stamp, run.Blocks, run.Good, []json.RawMessage{}}
		for _, e := range run.Records {
			members := v.appendEntryFields([]byte("{"), e)
			r.Records = append(r.Records, fmt.Appendf(members, `,"offset":%d,"age":%.0f,"shadowed":%t}`, e.Offset, e.Age(), e.Shadowed))
		}
		result.Runs = append(result.Runs, r)
	}
	if v.bytes {
		result.Bytes = hex.EncodeToString(b)
	}
	v.out.emit(result)
}

// decode returns how e's value is stored, and e as it was written, but for a value that is large.
func (v *pageViewer) decode(e inspect.Entry) (s value.Stored, r record.Record, err error) {
	if e.Kind() == page.Tombstone {
		return s, record.Append(nil, record.Delete, e.Key(), nil), nil
	}
	kind, payload := record.Put, []byte(nil)
	if err = s.Parse(e.Record); err != nil {
		err = v.array.Home(v.page).Damage(err)
	} else if !s.Large() {
		if s.Deadline != 0 {
			kind, payload = record.Expiring, record.AppendDeadline(nil, s.Deadline)
		}
		payload, err = v.array.AppendValue(payload, v.page, &s)
	}
	if err != nil && !e.Shadowed { // the dictionary of a dead value may be gone
		v.failure = cmp.Or(v.failure, err)
	}
	return s, record.Append(nil, kind, e.Key(), payload), err
}

// entryCells is recordCells for a record of the page.
func (v *pageViewer) entryCells(e inspect.Entry) (cells string) {
	s, r, err := v.decode(e)
	switch key := v.out.appendKey(nil, e.Key()); {
	case err != nil:
		return fmt.Sprintf("put\t%s\t(unreadable: %s)", key, safe(err.Error()))
	case s.Large():
		cells = fmt.Sprintf("put\t%s\t(%d bytes at offset %d of %s)", key, s.Length, s.Ref.Offset, v.array.Home(v.page).DataFile(s.Ref))
		if s.Deadline != 0 {
			cells += fmt.Sprintf(" (until %s)", showSecond(s.Deadline))
		}
	default:
		cells = v.out.recordCells(r)
	}
	if s.Packed {
		cells += fmt.Sprintf(" (compressed to %d bytes)", len(s.Data)+int(s.Ref.Size))
	}
	return cells
}

// appendEntryFields is appendRecordFields for a record of the page.
func (v *pageViewer) appendEntryFields(dst []byte, e inspect.Entry) []byte {
	s, r, err := v.decode(e)
	switch {
	case err != nil:
		dst = v.out.appendKeyField(append(dst, `"kind":"unreadable",`...), e.Key())
		return records.AppendField(append(dst, ','), "reason", []byte(err.Error()))
	case s.Large():
		dst = v.out.appendKeyField(append(dst, `"kind":"large",`...), e.Key())
		dst = fmt.Appendf(dst, `,"value_file":%q,"value_offset":%d,"value_length":%d`, v.array.Home(v.page).DataFile(s.Ref), s.Ref.Offset, s.Length)
		if s.Deadline != 0 {
			dst = records.AppendDeadline(append(dst, ','), time.Unix(s.Deadline, 0))
		}
	default:
		dst = v.out.appendRecordFields(dst, r)
	}
	if s.Packed {
		dst = fmt.Appendf(dst, `,"compressed_length":%d,"dictionary":%d`, len(s.Data)+int(s.Ref.Size), s.Dictionary)
	}
	return dst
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
	case record.Delete:
		return p.appendKeyField(append(dst, `"kind":"delete",`...), r.Key())
	}
	return fmt.Appendf(dst, `"kind":"delete_range","start":%s,"end":%s`, p.jsonKey(r.Key()), p.jsonKey(r.Span().End))
}
