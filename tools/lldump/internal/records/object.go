package records

import (
	"bytes"
	"strconv"
	"unicode/utf8"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// nameMembers settles the names under which a row's cells go into a JSON object: those
// of the header, or else the columns' numbers.
func (t *table) nameMembers() error {
	h, seen := &t.header.row, map[string]int{}
	for i := range t.width {
		name := strconv.AppendInt(nil, int64(i+1), 10)
		if !t.opts.NoHeader && i < len(h.cells) && !isBlank(h.cell(i)) {
			name = bytes.TrimSpace(h.cell(i))
		}
		if j, twice := seen[string(name)]; twice {
			return text.Errorf(h.first, "columns %d and %d are both named %s: rename one", j+1, i+1, text.Excerpt(name))
		}
		if !utf8.Valid(name) {
			return notUTF8(h.first, name)
		}
		seen[string(name)], t.members = i, append(t.members, append(text.AppendJSON(nil, name), ':'))
	}
	return nil
}

// object returns the row as a JSON object. Every cell is a string, since a table does
// not say whether 007 is a number.
func (t *table) object() ([]byte, error) {
	if t.members == nil {
		if err := t.nameMembers(); err != nil {
			return nil, err
		}
	}
	width := t.width
	if !t.opts.NoHeader { // which leaves out the blank columns that a spreadsheet adds
		width = max(t.header.row.filled(), t.row.filled())
	}
	t.buf = append(t.buf[:0], '{')
	for i, member := range t.members[:width] {
		cell := t.content(i)
		if t.lines.Raw() && !utf8.Valid(cell) {
			return nil, notUTF8(t.row.first, cell)
		}
		t.buf = append(text.AppendJSON(append(t.buf, member...), cell), ',')
	}
	t.buf[len(t.buf)-1] = '}'
	return t.buf, nil
}

func notUTF8(line int64, cell []byte) error {
	return text.Errorf(line, "%s is not UTF-8, as JSON must be: name the file's encoding", text.Excerpt(cell))
}
