// Package records reads keys and values from the files that lldump loads, and
// writes the JSON Lines that it dumps.
//
// Reading streams, holding one row at a time. Where a file could mean two things
// the [Reader] stops with a [*text.LineError]; what it skips or assumes, it
// reports in [Reader.Notes].
package records

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/tools/lldump/internal/text"
)

// The longest rows. Each holds the store's largest key and value as its format writes them.
const (
	maxKeyLine  = 1 << 20
	maxRow      = record.MaxValue + 1<<20
	maxDumpRow  = 2*record.MaxValue + 1<<20
	maxScanLine = 4*record.MaxValue + 1<<20
)

// Record is a key and its value, valid until the next call of [Reader.Next].
type Record struct {
	Key, Value []byte
	Deadline   time.Time // zero if it has none
	Line       int64     // where the record starts
}

// Reader reads the records of one file.
type Reader struct {
	lines  *text.Reader
	opts   Options
	format Format
	key    keyBuilder
	next   func() (Record, error)

	notes                    []string
	padded, headers, hollows tally
	total                    int64 // the line of the last row, if that looks like a table's total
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
func NewReader(src io.Reader, opts Options) (*Reader, error) {
	lines, err := text.NewReader(src, opts.Encoding)
	if err != nil {
		return nil, err
	}
	head, err := lines.Head()
	if err != nil {
		return nil, err
	}
	r := &Reader{lines: lines, opts: opts, key: keyBuilder{hex: opts.HexKeys, separator: []byte(opts.Separator)}}
	switch r.format, err = r.chooseFormat(head); {
	case err != nil:
		return nil, err
	case r.format.isJSON():
		r.next = newDocuments(r, head).next
	case r.format == Lines:
		r.next = r.plainLines()
	case r.format == Scan:
		r.next = r.scanLines()
	default:
		t, err := newTable(r)
		if err != nil {
			return nil, err
		}
		r.next = t.next
	}
	return r, nil
}

// Format returns the format in which the file is being read.
func (r *Reader) Format() Format { return r.format }

// Next returns the next record, or io.EOF. A store can hold every record that it returns.
func (r *Reader) Next() (Record, error) {
	rec, err := r.next()
	switch {
	case err != nil:
	case len(rec.Key) > record.MaxKey:
		err = text.Errorf(rec.Line, "the key has %d bytes, and the limit is %d", len(rec.Key), record.MaxKey)
	case len(rec.Value) > record.MaxValue:
		err = text.Errorf(rec.Line, "the value has %d bytes, and the limit is %d", len(rec.Value), record.MaxValue)
	}
	return rec, err
}

// Notes returns what the user should know of how the rows so far were read.
func (r *Reader) Notes() []string {
	notes := append([]string{}, r.notes...)
	count := func(t tally, what, advice string) {
		if t.rows > 0 {
			notes = append(notes, fmt.Sprintf("%s: %d, the first on line %d%s", what, t.rows, t.first, advice))
		}
	}
	count(r.headers, "skipped repeats of the header", "")
	count(r.padded, "kept white space round a key or value in rows", " (--trim drops it)")
	count(r.hollows, "stored rows that hold nothing but quotes", "")
	if r.total > 0 {
		notes = append(notes, fmt.Sprintf("stored line %d as a row, though it looks like the table's total", r.total))
	}
	return notes
}

// shownNames is how many columns or fields a message lists.
const shownNames = 20

func listNames(names []string) string {
	if len(names) > shownNames {
		names = append(names[:shownNames], "…")
	}
	return strings.Join(names, ", ")
}

// onLine gives err, if there is one, its line.
func onLine(line int64, err error) error {
	if _, has := errors.AsType[*text.LineError](err); err == nil || has {
		return err
	}
	return text.Errorf(line, "%v", err)
}

func isBlank(b []byte) bool  { return len(bytes.TrimSpace(b)) == 0 }
func isPadded(b []byte) bool { return len(bytes.TrimSpace(b)) != len(b) }
func isEOF(err error) bool   { return errors.Is(err, io.EOF) }
