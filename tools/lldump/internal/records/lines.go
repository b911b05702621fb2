package records

import (
	"bytes"
	"time"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// filledLine returns the next line that is not blank.
func (r *Reader) filledLine() (line, error) {
	for {
		b, err := r.lines.Line()
		if err != nil || !isBlank(b) {
			return line{text: b, number: r.lines.Number()}, err
		}
	}
}

// plainLines returns the reader of a file whose lines are keys.
func (r *Reader) plainLines() func() (Record, error) {
	fields := splitKeyFields(r.opts.Keys)
	r.lines.MaxLine = maxKeyLine
	return func() (Record, error) {
		l, err := r.filledLine()
		if err != nil {
			return Record{}, err
		}
		trimmed := bytes.TrimSpace(l.text)
		switch {
		case !r.lines.Raw() && bytes.IndexByte(l.text, '\r') >= 0:
			return Record{}, strayReturn(l.number)
		case r.opts.Format == Auto && bytes.IndexByte(trimmed, '\t') >= 0:
			return Record{}, askFormat(l)
		case r.opts.Trim || fields[0].kind != "":
			l.text = trimmed
		case len(trimmed) < len(l.text):
			r.padded.add(l.number)
		}
		key, err := r.key.join(fields, func(int) ([]byte, error) { return l.text, nil })
		return Record{Key: key, Line: l.number}, onLine(l.number, err)
	}
}

// scanLines returns the reader of what the verb scan prints.
func (r *Reader) scanLines() func() (Record, error) {
	r.lines.MaxLine = maxScanLine
	var rec Record
	return func() (Record, error) {
		b, err := r.lines.Line()
		for err == nil && len(b) == 0 && r.lines.Number() > 1 { // only the first key can be empty
			b, err = r.lines.Line()
		}
		if err != nil {
			return Record{}, err
		}
		rec.Line = r.lines.Number()
		key, value, _ := bytes.Cut(b, []byte("\t"))
		value, deadline, expires := bytes.Cut(value, []byte("\t"+until))
		if bytes.IndexByte(value, '\t') >= 0 {
			return rec, text.Errorf(rec.Line, "a second tab, and no deadline after it: for a table, pass --format tsv")
		}
		if r.opts.HexKeys {
			rec.Key, err = decodeHex(key)
		} else {
			rec.Key, err = text.Unescape(rec.Key[:0], key)
		}
		if err == nil {
			rec.Value, err = text.Unescape(rec.Value[:0], value)
		}
		if rec.Deadline = (time.Time{}); err == nil && expires {
			rec.Deadline, err = ParseDeadline(string(deadline))
		}
		return rec, onLine(rec.Line, err)
	}
}

func strayReturn(line int64) error {
	return text.Errorf(line, "a carriage return inside the line: the file mixes line endings (--encoding %s keeps it as data)", text.Bytes)
}
