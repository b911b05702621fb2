package records

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// Options says how to read a file.
type Options struct {
	Name     string // of the file, for its extension
	Format   Format
	Encoding string // as for [text.NewReader]
	Trim     bool   // drop white space round plain lines and unquoted cells
	HexKeys  bool   // the keys are in hexadecimal; a dump marks its own

	// Keys names the columns or fields of the key, each with an optional ":int" or other
	// type, and one element may hold several with commas between. A type alone is that
	// of plain lines. With NoHeader, names are numbers from 1.
	Keys      []string
	Separator string // joins the parts of a key as text
	Value     string // the column or field of the value
	WholeRow  bool   // the value is the row, as a JSON object

	// For CSV and TSV.
	Delimiter byte // 0 finds it from the header
	NoHeader  bool
	NoQuotes  bool // a quote is a character like any other
	Quotes    bool // a quote that starts a cell opens it, whatever the cell then holds
}

// picksFields reports whether the options need rows that have parts.
func (o Options) picksFields() bool {
	return len(o.Keys) > 0 && !o.typesLines() || o.Value != "" || o.WholeRow
}

// typesLines reports whether the key is a type with no name.
func (o Options) typesLines() bool {
	fields := splitKeyFields(o.Keys)
	return len(fields) == 1 && fields[0].name == "" && fields[0].kind != ""
}

func (o Options) shapesTable() bool { return o.Delimiter != 0 || o.NoHeader || o.NoQuotes || o.Quotes }

// Check reports options that no file could satisfy.
func (o Options) Check() error {
	typed := slices.ContainsFunc(splitKeyFields(o.Keys), func(f keyField) bool { return f.kind != "" })
	switch f := o.Format; {
	case !slices.Contains([]Format{Auto, JSON, JSONLines, Lines, Scan, CSV, TSV}, f):
		return fmt.Errorf("unknown format %q: choose json, csv, tsv, lines or scan", f)
	case o.shapesTable() && f != Auto && f != CSV && f != TSV:
		return fmt.Errorf("--delimiter, --no-header, --quotes and --no-quotes are for CSV and TSV, not --format %s", f)
	case f == Lines && o.picksFields(), f == Scan && (o.picksFields() || typed):
		return fmt.Errorf("--key, --value and --whole-row name columns or fields, and --format %s has none", f)
	case o.WholeRow && o.Value != "":
		return errors.New("--whole-row and --value both say what the value is: choose one")
	case o.Quotes && o.NoQuotes:
		return errors.New("choose one of --quotes and --no-quotes")
	case o.Separator != "" && typed:
		return errors.New("--separator joins a key's parts as text, so they can have no types")
	case o.NoHeader:
		if _, err := numberedColumns(o); err != nil {
			return err
		}
	}
	return text.CheckEncoding(o.Encoding)
}
