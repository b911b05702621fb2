package main

import (
	"errors"
	"fmt"
	"sort"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/inspect"
)

// arrayVerb is what the verbs that look at arrays share.
type arrayVerb struct {
	out    printer
	number uint64

	dir    string
	store  *inspect.Store
	arrays []*inspect.Array // those that --array leaves
}

// command completes cmd, which takes DIR and calls show with the arrays read.
func (v *arrayVerb) command(cmd *cobra.Command, show func(*cobra.Command) error) *cobra.Command {
	cmd.Args = namedArgs("DIR")
	cmd.RunE = v.out.runs(func(cmd *cobra.Command, args []string) error {
		v.dir = args[0]
		return inspectStore(v.dir, func(store *inspect.Store) error {
			if v.store, v.arrays = store, store.Arrays; cmd.Flags().Changed("array") {
				a, err := findArray(store, v.number)
				if err != nil {
					return err
				}
				v.arrays = []*inspect.Array{a}
			}
			return show(cmd)
		})
	})
	cmd.Flags().Var((*arrayNumber)(&v.number), "array", "only the array numbered `N`")
	v.out.jsonFlag(cmd)
	v.out.hexFlag(cmd)
	return cmd
}

// arrayNumber is a flag that reads 000012 as its file's name means it, and not as octal.
type arrayNumber uint64

func (n *arrayNumber) Set(arg string) error {
	number, err := strconv.ParseUint(strings.TrimSuffix(arg, ".lla"), 10, 64)
	if err != nil {
		return errors.New("an array is a number, as lldump arrays lists them")
	}
	*n = arrayNumber(number)
	return nil
}

func (n *arrayNumber) String() string { return strconv.FormatUint(uint64(*n), 10) }
func (n *arrayNumber) Type() string   { return "number" }

func findArray(store *inspect.Store, number uint64) (*inspect.Array, error) {
	for _, a := range store.Arrays {
		if a.Number == number {
			return a, nil
		}
	}
	return nil, codedError{exitNotFound, fmt.Errorf("array %d not found: lldump arrays lists them", number)}
}

// from shows where a span starts.
func (p *printer) from(start []byte) string {
	if len(start) == 0 {
		return "(the start)"
	}
	return p.shortKey(start)
}

type arrayJSON struct {
	Array       uint64   `json:"array"`
	File        string   `json:"file"`
	PageSize    int      `json:"page_size"`
	Pages       int      `json:"pages"`
	MovedPages  int      `json:"moved_pages"`
	LLAs        int      `json:"actual_llas"`
	Records     int64    `json:"records"`
	LiveBytes   int64    `json:"live_bytes"`
	DeadBytes   int64    `json:"dead_bytes"`
	MovedBytes  int64    `json:"moved_bytes"`
	Fill        float64  `json:"fill"`
	StoredBytes int64    `json:"stored_bytes"`
	Compression float64  `json:"compression_ratio"`
	LargeBytes  int64    `json:"large_value_bytes"`
	Queued      int64    `json:"queued_records"`
	InboxBytes  int      `json:"inbox_bytes"`
	IndexBytes  int64    `json:"index_bytes"`
	Uses        []string `json:"uses"`
	Version     int      `json:"format_version"`
	spanJSON
}

func newArraysCommand() *cobra.Command {
	var v arrayVerb
	return v.command(&cobra.Command{
		Use:   "arrays DIR",
		Short: "List the arrays in key order",
		Long: `List the arrays in key order. Each is one LearnedLLA in one file, and has the
file's number. "live" is uncompressed, and "ratio" is that over "stored". "queued"
counts the records in the inbox, "moved" the pages that lie in the file's tail, and
"LLAs" the actual LLAs, which start as one a page and merge where predictions fail.`,
		Example: `  lldump arrays ./store`,
	}, v.listArrays)
}

func (v *arrayVerb) listArrays(*cobra.Command) error {
	list, rows := []arrayJSON{}, []string{"array\trecords\tqueued\tlive\tstored\tratio\tdead\tpages\tpage size\tfill\tmoved\tLLAs\tfrom"}
	for _, a := range v.arrays {
		list = append(list, arrayJSON{
			a.Number, a.Name(), a.PageSize, len(a.Pages), a.MovedPages, len(a.LLAs),
			a.Records, a.Live, a.Dead, a.MovedBytes, a.Fill(),
			a.Stored, draw.Compression(a.Live, a.Stored), a.Large, a.Queued, a.Inbox.Used, a.IndexBytes, append([]string{}, a.Files...), a.Version,
			v.out.jsonSpan(a.Span.Start, a.Span.End),
		})
		rows = append(rows, fmt.Sprintf("%d\t%s\t%s\t%s\t%s\t%.2f\t%s\t%d\t%s\t%s\t%d\t%d\t%s", a.Number, draw.Number(a.Records), draw.Number(a.Queued),
			draw.Size(a.Live), draw.Size(a.Stored), draw.Compression(a.Live, a.Stored), draw.Size(a.Dead),
			len(a.Pages), draw.Size(int64(a.PageSize)), draw.Percent(a.Fill()), a.MovedPages, len(a.LLAs), v.out.from(a.Span.Start)))
	}
	if v.out.json {
		return v.out.object(map[string][]arrayJSON{"arrays": list})
	}
	v.out.table(rows)
	return nil
}

type pageJSON struct {
	Array      uint64 `json:"array"`
	Page       int    `json:"page"`
	Place      string `json:"place"`
	Offset     int64  `json:"offset"`
	Size       int    `json:"size"`
	UsedBytes  int    `json:"used_bytes"`
	LiveBytes  int32  `json:"live_bytes"`
	LargeBytes int64  `json:"large_bytes"`
	Records    int32  `json:"records"`
	LLA        [2]int `json:"actual_lla"` // its first page and its last
	spanJSON
}

// inboxPage is the number that stands for an array's inbox.
const inboxPage = -1

func (p *printer) jsonPage(a *inspect.Array, i int) pageJSON {
	if in := a.Inbox; i == inboxPage {
		return pageJSON{a.Number, i, "inbox", in.Offset, in.Used, in.Used, in.Bytes, in.Large, in.Count, [2]int{0, len(a.Pages) - 1}, p.jsonSpan(in.Span.Start, in.Span.End)}
	}
	page := a.Pages[i]
	lla := a.LLAs[sort.Search(len(a.LLAs), func(j int) bool { return a.LLAs[j].Hi > i })]
	j := pageJSON{
		a.Number, i, "home", page.Offset, a.PageSize, page.Used, page.Bytes, page.Large, page.Count,
		[2]int{lla.Lo, lla.Hi - 1}, p.jsonSpan(page.Span.Start, page.Span.End),
	}
	if page.Open {
		j.Place, j.spanJSON = "open", spanJSON{}
	} else if page.Moved {
		j.Place = "tail"
	}
	return j
}

func newPagesCommand() *cobra.Command {
	var v arrayVerb
	return v.command(&cobra.Command{
		Use:   "pages DIR",
		Short: "List the pages in key order",
		Long: `List the pages in key order, with the actual LLA that each belongs to. A page's
place is home, where its epoch began; tail, where a move took it; or open, for an
empty page that awaits a neighbour's keys.`,
		Example: `  lldump pages ./store --array 7
  lldump pages ./store --json | jq '.pages[] | select(.place == "tail")'`,
	}, v.listPages)
}

func (v *arrayVerb) listPages(cmd *cobra.Command) error {
	list, rows := []pageJSON{}, []string{"array\tpage\tplace\toffset\trecords\tused\tlive\tfill\tLLA\tfrom"}
	for _, a := range v.arrays {
		for i, page := range a.Pages {
			p, from := v.out.jsonPage(a, i), ""
			if v.out.json {
				list = append(list, p)
				continue
			}
			if !page.Open {
				from = v.out.from(page.Span.Start)
			}
			rows = append(rows, fmt.Sprintf("%d\t%d\t%s\t%d\t%d\t%d\t%d\t%s\t%s\t%s", p.Array, i, p.Place, p.Offset, p.Records, p.UsedBytes, p.LiveBytes,
				draw.Percent(float64(p.UsedBytes)/float64(p.Size)), pageRange(p.LLA[0], p.LLA[1]), from))
		}
		if err := cmd.Context().Err(); err != nil {
			return err
		}
	}
	if v.out.json {
		return v.out.object(map[string][]pageJSON{"pages": list})
	}
	v.out.table(rows)
	return nil
}

func pageRange(first, last int) string {
	if first == last {
		return strconv.Itoa(first)
	}
	return fmt.Sprintf("%d-%d", first, last)
}
