// Package records reads keys and values from the files that lldump loads, and
// writes the JSON Lines that it dumps.
//
// Reading streams, holding one row at a time. Where a file could mean two things
// the [Reader] stops with a [*text.LineError]; what it skips or assumes, it
// reports in [Reader.Notes].
package records

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// Format is the form of a file.
type Format string

// The formats. Auto tells them apart by the options, the file's name and its first line.
const (
	Auto      Format = "auto"
	JSONLines Format = "jsonl"
	Lines     Format = "lines"
	CSV       Format = "csv"
	TSV       Format = "tsv"
)

// maxRow holds the store's largest key and value as a dump writes them, with
// every byte escaped to two.
const maxRow = 2*(256<<20) + 64<<10

// Options says how to read a file.
type Options struct {
	Name     string // of the file, for its extension
	Format   Format
	Encoding string // as for [text.NewReader]
	Trim     bool   // drop white space round plain lines and unquoted cells
	HexKeys  bool   // the keys of lines and tables are in hexadecimal; JSON marks its own

	// For CSV and TSV.
	Key, Value string // column names, or numbers from 1 with NoHeader
	Delimiter  byte   // 0 finds it from the header
	NoHeader   bool
	NoQuotes   bool // a quote is a character like any other
}

func (o Options) namesTable() bool {
	return o.Key != "" || o.Value != "" || o.Delimiter != 0 || o.NoHeader || o.NoQuotes
}

// Check reports options that no file could satisfy.
func (o Options) Check() error {
	switch o.Format {
	case Auto, CSV, TSV:
	case JSONLines, Lines:
		if o.namesTable() {
			return fmt.Errorf("--key, --value, --delimiter, --no-header and --no-quotes are for CSV and TSV, not --format %s", o.Format)
		}
	default:
		return fmt.Errorf("unknown format %q: choose jsonl, lines, csv or tsv", o.Format)
	}
	if o.NoHeader {
		if _, err := numberedColumns(o); err != nil {
			return err
		}
	}
	return text.CheckEncoding(o.Encoding)
}

// Record is a key and its value, valid until the next call of [Reader.Next].
type Record struct {
	Key, Value []byte
	Line       int64 // where the record starts
}

// Reader reads the records of one file.
type Reader struct {
	lines  *text.Reader
	opts   Options
	format Format
	next   func() (Record, error)

	notes           []string
	padded, headers tally
	parted          tally // plain lines that look like rows of a table
	plain           int64 // all plain lines
	total           int64 // the line of the last row, if that looks like a table's total
}

// tally counts rows of one kind and remembers the first.
type tally struct{ rows, first int64 }

func (t *tally) add(line int64) {
	if t.rows++; t.rows == 1 {
		t.first = line
	}
}

// NewReader settles the format of r and, for a table, finds its header. opts
// must have passed [Options.Check].
func NewReader(r io.Reader, opts Options) (*Reader, error) {
	lines, err := text.NewReader(r, opts.Encoding)
	if err != nil {
		return nil, err
	}
	lines.MaxLine = maxRow
	head, err := lines.Head()
	if err != nil {
		return nil, err
	}
	rd := &Reader{lines: lines, opts: opts, format: chooseFormat(opts, head)}
	switch rd.format {
	case JSONLines:
		rd.next = rd.nextJSON
	case Lines:
		rd.next = rd.nextLine
	default:
		t, err := newTable(rd)
		if err != nil {
			return nil, err
		}
		rd.next = t.next
	}
	return rd, nil
}

func chooseFormat(opts Options, head []byte) Format {
	if opts.Format != Auto {
		return opts.Format
	}
	ext := strings.ToLower(filepath.Ext(opts.Name))
	switch {
	case ext == ".tsv" || ext == ".tab":
		return TSV
	case ext == ".csv" || opts.namesTable():
		return CSV
	case ext == ".jsonl" || ext == ".ndjson" || ext == ".json" || startsWithObject(head):
		return JSONLines
	}
	return Lines
}

// startsWithObject tells JSON from plain keys that start with a brace, as GUIDs do.
func startsWithObject(head []byte) bool {
	rest, ok := bytes.CutPrefix(bytes.TrimLeft(head, "\ufeff \t\r\n["), []byte("{"))
	return ok && bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"`))
}

// Format returns the format in which the file is being read.
func (r *Reader) Format() Format { return r.format }

// Next returns the next record, or io.EOF.
func (r *Reader) Next() (Record, error) {
	rec, err := r.next()
	if err != nil || !r.opts.HexKeys || r.format == JSONLines {
		return rec, err
	}
	digits := rec.Key
	if rec.Key, err = hex.AppendDecode(nil, bytes.TrimPrefix(digits, []byte("0x"))); err != nil {
		return rec, text.Errorf(rec.Line, "the key %s is not hexadecimal, two digits a byte", text.Excerpt(digits))
	}
	return rec, nil
}

// Notes returns what the user should know of how the rows so far were read.
func (r *Reader) Notes() []string {
	notes := append([]string{}, r.notes...)
	if t := r.headers; t.rows > 0 {
		notes = append(notes, fmt.Sprintf("skipped repeats of the header: %d, the first on line %d", t.rows, t.first))
	}
	if t := r.padded; t.rows > 0 {
		notes = append(notes, fmt.Sprintf("kept white space round a key or value in rows: %d, the first on line %d (--trim drops it)", t.rows, t.first))
	}
	if t := r.parted; t.rows > 1 && t.rows >= r.plain-1 && r.opts.Format == Auto { // but for a title
		notes = append(notes, "took each line whole as a key, though the lines look like a table: --key and --value name its columns")
	}
	if r.total > 0 {
		notes = append(notes, fmt.Sprintf("stored line %d as a row, though it looks like the table's total", r.total))
	}
	return notes
}

// filledLine returns the next line that is not blank.
func (r *Reader) filledLine() ([]byte, error) {
	for {
		line, err := r.lines.Line()
		if err != nil || !isBlank(line) {
			return line, err
		}
	}
}

func (r *Reader) nextLine() (Record, error) {
	key, err := r.filledLine()
	if err != nil {
		return Record{}, err
	}
	number := r.lines.Number()
	if !r.keepsBytes() && bytes.IndexByte(key, '\r') >= 0 {
		return Record{}, strayReturn(number)
	}
	if r.plain++; bytes.ContainsAny(key, "\t,;") {
		r.parted.add(number)
	}
	if r.opts.Trim {
		key = bytes.TrimSpace(key)
	} else if isPadded(key) {
		r.padded.add(number)
	}
	return Record{Key: key, Line: number}, nil
}

func (r *Reader) keepsBytes() bool { return strings.EqualFold(r.opts.Encoding, text.Bytes) }

func strayReturn(line int64) error {
	return text.Errorf(line, "a carriage return inside the line: the file mixes line endings (--encoding %s keeps it as data)", text.Bytes)
}

func isBlank(b []byte) bool  { return len(bytes.TrimSpace(b)) == 0 }
func isPadded(b []byte) bool { return len(bytes.TrimSpace(b)) != len(b) }
func isEOF(err error) bool   { return errors.Is(err, io.EOF) }
