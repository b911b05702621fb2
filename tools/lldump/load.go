package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/records"
	"github.com/lladb/db/tools/lldump/internal/text"
)

// loader is the verb load.
type loader struct {
	out       printer
	opts      records.Options
	delimiter string

	result loadResult
}

type loadResult struct {
	Stored   int64          `json:"stored"`
	Replaced int64          `json:"replaced"`
	Keys     int64          `json:"keys"`
	Created  bool           `json:"created"`
	Format   records.Format `json:"format"`
	Notes    []string       `json:"notes"`
	Complete bool           `json:"complete"`
}

func newLoadCommand() *cobra.Command {
	var l loader
	cmd := &cobra.Command{
		Use:   "load DIR FILE",
		Short: "Store the rows of a dump, a file of lines, or a CSV or TSV file",
		Long: `Store the rows of FILE, or of standard input if FILE is -. DIR is made if it is
missing. A row replaces any earlier one with its key.

FILE is JSON Lines as dump writes them, a CSV or TSV table, or plain lines, each
a key with an empty value. Its name, its first line and the flags tell which.

At a row that is malformed or ambiguous, load stops and names the line. The rows
above it stay stored.`,
		Example: `  lldump load ./store store.jsonl
  lldump load ./users users.csv --key id --value name
  lldump load ./pairs pairs.tsv --no-header --key 1 --value 2
  git ls-files | lldump load ./paths -`,
		Args: namedArgs("DIR", "FILE"),
		RunE: l.out.runs(l.run),
	}
	f := cmd.Flags()
	f.StringVar((*string)(&l.opts.Format), "format", string(records.Auto), "the file's `FORM`: jsonl, lines, csv or tsv")
	f.StringVar(&l.opts.Key, "key", "", "the `COLUMN` of the keys (default \"key\")")
	f.StringVar(&l.opts.Value, "value", "", "the `COLUMN` of the values (default \"value\")")
	f.StringVar(&l.delimiter, "delimiter", "", "the `CHAR` between cells, or tab (default: found from the header)")
	f.BoolVar(&l.opts.NoHeader, "no-header", false, "the table has no header, and columns are numbered from 1")
	f.BoolVar(&l.opts.NoQuotes, "no-quotes", false, "quotes in the table are plain text")
	f.BoolVar(&l.opts.Trim, "trim", false, "drop white space round lines and unquoted cells")
	f.StringVar(&l.opts.Encoding, "encoding", "", "the `NAME` of the file's encoding, such as windows-1252, or bytes")
	f.BoolVar(&l.opts.HexKeys, "hex", false, "the file's keys are in hexadecimal")
	l.out.jsonFlag(cmd)
	return cmd
}

func (l *loader) run(cmd *cobra.Command, args []string) error {
	dir, name := args[0], args[1]
	if err := l.checkArgs(dir, name); err != nil {
		return err
	}
	file, size := cmd.InOrStdin(), int64(0)
	if name == "-" {
		name = "standard input"
	} else {
		f, n, err := openInput(name)
		if err != nil {
			return err
		}
		defer func() { _ = f.Close() }()
		file, size = f, n
	}
	screen := cmd.ErrOrStderr()
	if size == 0 && isTerminal(os.Stdin) {
		screen = io.Discard // someone is typing there
	}
	meter := startProgress(screen, "load", size)
	defer meter.stop()
	in := interruptible(cmd.Context(), file, meter)
	defer func() { _ = in.Close() }()

	// The first row is read before the store is opened, so a wrong file creates nothing.
	rows, err := records.NewReader(in, l.opts)
	var first records.Record
	if err == nil {
		first, err = nextRow(rows)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return fmt.Errorf("%s: %w; nothing was stored", name, err)
	}
	stopped := err
	err = writeStore(dir, func(store *db.DB) (err error) {
		stopped, err = l.fill(store, rows, first, stopped, meter)
		return err
	})
	if meter.stop(); err != nil {
		return err
	}
	return l.report(cmd, name, rows, stopped)
}

func (l *loader) checkArgs(dir, name string) error {
	switch d := l.delimiter; {
	case d == "tab" || d == `\t`:
		l.opts.Delimiter = '\t'
	case len(d) == 1 && d != `"` && d != "\n" && d != "\r":
		l.opts.Delimiter = d[0]
	case d != "":
		return usageErrorf("--delimiter takes tab, or one ASCII character that is no quote, not %q", d)
	}
	l.opts.Name = name
	if err := l.opts.Check(); err != nil {
		return usageErrorf("%w", err)
	}
	kind, err := classify(dir)
	if err != nil {
		return err
	}
	if kind == foreignFolder {
		return usageErrorf("%s holds other files and no store: name a new or empty folder", dir)
	}
	l.result.Created = kind != storeFolder
	return needParent(dir)
}

// openInput opens a file, and returns its size if it has one.
func openInput(name string) (*os.File, int64, error) {
	info, err := os.Stat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, 0, usageErrorf("the file %s does not exist", name)
	case err != nil:
		return nil, 0, err
	case info.IsDir():
		return nil, 0, usageErrorf("%s is a folder: the store comes first, then the file", name)
	}
	f, err := os.Open(name)
	return f, info.Size(), err
}

// interruptible returns a reader of r that fails once ctx ends, even while r is
// waiting for input.
func interruptible(ctx context.Context, r io.Reader, meter *progress) io.ReadCloser {
	pr, pw := io.Pipe()
	context.AfterFunc(ctx, func() { pw.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(pw, io.TeeReader(r, meter))
		// Ctrl-C also kills the writer of a pipe, whose end is then no end of the data.
		pw.CloseWithError(cmp.Or(ctx.Err(), err))
	}()
	return pr
}

// nextRow returns the next row, if the store can hold it.
func nextRow(rows *records.Reader) (records.Record, error) {
	row, err := rows.Next()
	switch {
	case err != nil:
	case len(row.Key) > record.MaxKey:
		err = text.Errorf(row.Line, "the key has %d bytes, and the limit is %d", len(row.Key), record.MaxKey)
	case len(row.Value) > record.MaxValue:
		err = text.Errorf(row.Line, "the value has %d bytes, and the limit is %d", len(row.Value), record.MaxValue)
	}
	return row, err
}

// fill stores row and those after it. It returns what stopped the reading, and
// apart from that any failure of the store.
func (l *loader) fill(store *db.DB, rows *records.Reader, row records.Record, stopped error, meter *progress) (_, err error) {
	before, err := store.Count(db.Range{})
	if err != nil {
		return nil, err
	}
	b := batcher{store: store, meter: meter}
	for ; stopped == nil && err == nil; row, stopped = nextRow(rows) {
		err = b.Put(row.Key, row.Value)
	}
	if err == nil {
		err = b.finish()
	}
	if err != nil {
		return nil, fmt.Errorf("%w\nthe store took the first %s, and may have lost the last of them", err, draw.Count(b.applied, "row"))
	}
	// Nobody else can write, so each row that added no key replaced one.
	l.result.Keys, err = store.Count(db.Range{})
	l.result.Stored, l.result.Replaced = b.applied, b.applied-(l.result.Keys-before)
	return stopped, err
}

func (l *loader) report(cmd *cobra.Command, name string, rows *records.Reader, stopped error) error {
	r := &l.result
	r.Format, r.Notes, r.Complete = rows.Format(), rows.Notes(), errors.Is(stopped, io.EOF)
	summary := fmt.Sprintf("stored %s, of which %s replaced an earlier key", draw.Count(r.Stored, "row"), draw.Number(r.Replaced))
	var err error
	if l.out.json {
		err = l.out.object(r)
	} else {
		for _, note := range r.Notes {
			cmd.PrintErrln("note:", note)
		}
	}
	switch {
	case !r.Complete:
		return fmt.Errorf("%s: %w; before that, %s", name, stopped, summary)
	case l.out.json:
		return err
	case r.Created:
		l.out.printf("%s; the new store has %s\n", summary, draw.Count(r.Keys, "key"))
	default:
		l.out.printf("%s; the store now has %s\n", summary, draw.Count(r.Keys, "key"))
	}
	return nil
}
