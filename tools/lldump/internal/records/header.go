package records

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/lladb/db/tools/lldump/internal/text"
)

const (
	// A header is looked for in this many lines, or bytes, from the top.
	headerLines = 50
	headerBytes = 1 << 20

	noColumn = -1
)

// columns says where a row holds the key and the value.
type columns struct{ key, value int }

// header is one way to read a line as the table's first row.
type header struct {
	dialect
	columns
	row  row
	rest []line // those read ahead that follow it
}

// delimiters returns the delimiters to try, the likeliest first.
func (r *Reader) delimiters() []byte {
	switch {
	case r.opts.Delimiter != 0:
		return []byte{r.opts.Delimiter}
	case r.format == TSV:
		return []byte("\t,;|")
	}
	return []byte(",;\t|")
}

// readings returns the row that starts lines, as each delimiter splits it.
func (r *Reader) readings(lines []line) []header {
	var all []header
	for _, delimiter := range r.delimiters() {
		h := header{dialect: dialect{delimiter: delimiter, quotes: !r.opts.NoQuotes}, rest: lines}
		first := lines[0].text
		n := bytes.Count(first, []byte{delimiter})
		h.spaced = r.opts.Trim || !r.opts.NoHeader && n > 0 && n == bytes.Count(first, []byte{delimiter, ' '})
		err := h.split(&h.row, func() (l line, err error) {
			if len(h.rest) == 0 {
				return l, io.EOF
			}
			l, h.rest = h.rest[0], h.rest[1:]
			return l, nil
		})
		if err == nil && h.row.filled() > 0 {
			all = append(all, h)
		}
	}
	slices.SortStableFunc(all, func(a, b header) int { return len(b.row.cells) - len(a.row.cells) })
	return all
}

// findHeader returns the first row that names the wanted columns. Of two rows
// in a row that do, the narrower is a title.
func (r *Reader) findHeader(lines []line) (header, error) {
	var found, widest header
	for i := range lines {
		readings := r.readings(lines[i:])
		if len(readings) == 0 {
			continue
		}
		if readings[0].row.filled() > widest.row.filled() {
			widest = readings[0]
		}
		h, ok, err := r.firstMatch(readings)
		if err != nil {
			return h, err
		}
		if ok && h.row.filled() > found.row.filled() {
			found = h
		} else if found.row.cells != nil {
			break
		}
	}
	if found.row.cells == nil {
		return found, r.noHeader(widest)
	}
	return found, nil
}

func (r *Reader) firstMatch(readings []header) (h header, ok bool, err error) {
	key, value := r.columnNames()
	for _, h := range readings {
		keys, values := matches(&h.row, key), matches(&h.row, value)
		if len(keys) == 0 || len(values) == 0 && (r.opts.Value != "" || r.opts.Key == "") {
			continue
		}
		for name, found := range map[string][]int{key: keys, value: values} {
			if len(found) > 1 {
				return h, false, text.Errorf(h.row.first, "columns %d and %d are both named %q: rename one", found[0]+1, found[1]+1, name)
			}
		}
		h.columns = columns{keys[0], append(values, noColumn)[0]}
		return h, true, nil
	}
	return h, false, nil
}

func (r *Reader) columnNames() (key, value string) {
	key, value = r.opts.Key, r.opts.Value
	if key == "" {
		key = "key"
	}
	if value == "" {
		value = "value"
	}
	return key, value
}

// matches returns the cells that spell name exactly or, failing that, nearly.
func matches(r *row, name string) []int {
	var exact, near []int
	folded := fold(name)
	for i := range r.cells {
		if c := string(r.cell(i)); c == name {
			exact = append(exact, i)
		} else if folded != "" && fold(c) == folded {
			near = append(near, i)
		}
	}
	if exact != nil {
		return exact
	}
	return near
}

// fold makes "User ID", "user_id" and "USER-ID" one name.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '_' || r == '-' {
			return -1
		}
		return r
	}, cases.Fold().String(norm.NFKC.String(name)))
}

func (r *Reader) noHeader(widest header) error {
	if widest.row.cells == nil {
		return text.Errorf(1, "no header: the file is empty, or its quotes do not pair")
	}
	const shown = 20
	var names []string
	for i := range min(widest.row.filled(), shown) {
		names = append(names, text.Excerpt(widest.row.cell(i)))
	}
	if widest.row.filled() > shown {
		names = append(names, "…")
	}
	missing, value := r.columnNames()
	if len(matches(&widest.row, missing)) > 0 {
		missing = value
	}
	return text.Errorf(widest.row.first, "no column is named %q among %s: name the columns with --key and --value, or number them with --no-header",
		missing, strings.Join(names, ", "))
}

// numberedColumns reads --key and --value as they are meant with --no-header.
func numberedColumns(o Options) (columns, error) {
	if o.Key == "" {
		return columns{}, errors.New("--no-header needs the key's column number, as in --key 1")
	}
	c := columns{noColumn, noColumn}
	for slot, arg := range map[*int]string{&c.key: o.Key, &c.value: o.Value} {
		if arg == "" {
			continue
		}
		n, err := strconv.Atoi(arg)
		if err != nil || n < 1 {
			return c, fmt.Errorf("with --no-header a column is a number from 1, not %q", arg)
		}
		*slot = n - 1
	}
	return c, nil
}

// firstRow stands in for the header of a table that has none.
func (r *Reader) firstRow(lines []line) (header, error) {
	cols, err := numberedColumns(r.opts)
	if err != nil {
		return header{}, err
	}
	h := header{dialect: dialect{delimiter: r.delimiters()[0], quotes: !r.opts.NoQuotes}}
	if i := slices.IndexFunc(lines, func(l line) bool { return !isBlank(l.text) }); i >= 0 {
		readings := r.readings(lines[i:])
		tabbed := slices.IndexFunc(readings, func(h header) bool { return h.delimiter == '\t' && len(h.row.cells) > 1 })
		switch {
		case r.format == TSV && tabbed >= 0:
			h = readings[tabbed]
		case len(readings) > 1 && len(readings[1].row.cells) > 1:
			return h, text.Errorf(lines[i].number, "both %q and %q could part the cells: choose with --delimiter", readings[0].delimiter, readings[1].delimiter)
		case len(readings) > 0:
			h = readings[0]
		}
	}
	h.columns, h.rest = cols, lines
	return h, nil
}
