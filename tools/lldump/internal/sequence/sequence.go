// Package sequence reads a file of one key a line, and settles whether the keys
// are numbers or strings. The two sort differently, so where a file could be
// either it stops with a [*text.LineError] rather than guess.
package sequence

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// Kind is how keys are ordered.
type Kind string

// The kinds. Auto means numbers if the keys all are, and strings if few are.
const (
	Auto    Kind = "auto"
	Numbers Kind = "numbers"
	Strings Kind = "strings"
)

const (
	// maxHeading is how many lines of title and header may stand above numbers.
	maxHeading = 5
	// mostly is the share of numbers past which the rest are taken for mistakes.
	mostly = 0.75
)

var (
	plainNumber = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	// dressedNumber has separators or a unit: 1,5 and 1'000 and $3 and 12%
	dressedNumber = regexp.MustCompile(`^[-+(\p{Sc}]*(` +
		`\d[\d.]*([,'’\x{a0}\x{202f}][\d.]+)+|\d{1,3}( \d{3})+([.,]\d+)?|\d*\.?\d+` +
		`)[-)%\p{Sc}\p{Zs}]*$`)
	// spoiledNumber is what stands where a number went wrong. It is no header.
	spoiledNumber = regexp.MustCompile(`(?i)^([+-]?(nan|inf|infinity)|n/?a|null|none|#[A-Z/0]+[!?]?|(.*\s)?[^\pL]*\p{Nd}[^\pL]*)$`)
)

// Keys is the keys of a file, in its order. One of the slices has them: the
// first that holds them all exactly, or failing that Floats.
type Keys struct {
	Ints    []int64
	Uints   []uint64
	Floats  []float64
	Strings []string
	// Notes tells the user what was skipped or assumed.
	Notes []string
}

type line struct {
	number int64
	text   string
}

// Read returns up to limit keys from r, skipping blank lines.
func Read(r *text.Reader, kind Kind, limit int) (Keys, error) {
	lines, err := readLines(r, limit+maxHeading)
	if err != nil {
		return Keys{}, err
	}
	first := lines[:min(len(lines), limit)]
	if kind == Strings {
		return asStrings(first), nil
	}
	heading := 0
	for heading < min(maxHeading, len(lines)-1) && !lines[heading].numeric() {
		heading++
	}
	if heading > 0 && spoiledNumber.MatchString(lines[heading-1].cell()) {
		heading--
	}
	body := lines[heading:min(len(lines), heading+limit)]
	numeric := 0
	for _, l := range body {
		if l.numeric() {
			numeric++
		}
	}
	if kind == Auto && float64(numeric) <= mostly*float64(len(body)) {
		keys := asStrings(first)
		if numeric > len(body)/10 {
			keys.Notes = append(keys.Notes, fmt.Sprintf("only %d of the keys are numbers, so all are ordered as strings", numeric))
		}
		if separator, ok := columns(first); ok {
			keys.Notes = append(keys.Notes, fmt.Sprintf("every line holds %q, and is one key all the same: if the file is a table, cut out the keys' column", separator))
		}
		return keys, nil
	}
	keys, err := asNumbers(body)
	for _, l := range lines[:heading] {
		keys.Notes = append(keys.Notes, fmt.Sprintf("line %d: skipped %s as a heading", l.number, text.Excerpt([]byte(l.text))))
	}
	return keys, err
}

func readLines(r *text.Reader, limit int) ([]line, error) {
	var lines []line
	for len(lines) < limit {
		b, err := r.Line()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if l := (line{r.Number(), string(b)}); l.cell() != "" {
			lines = append(lines, l)
		}
	}
	return lines, nil
}

// cell returns l without the padding and the quotes that a spreadsheet may add.
func (l line) cell() string {
	s := strings.TrimFunc(l.text, func(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' })
	s = cmp.Or(strings.TrimRight(s, ",;"), s) // empty columns
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		s = strings.TrimSpace(s[1 : len(s)-1])
	}
	return strings.ReplaceAll(s, "\u2212", "-")
}

// numeric reports whether l was meant as a number, however it is written.
func (l line) numeric() bool {
	s := l.cell()
	return plainNumber.MatchString(s) || dressedNumber.MatchString(s)
}

// columns returns the separator that every line holds, if there is one.
func columns(lines []line) (separator rune, ok bool) {
	for _, separator := range ",;\t" {
		if len(lines) > 0 && !slices.ContainsFunc(lines, func(l line) bool { return !strings.ContainsRune(l.text, separator) }) {
			return separator, true
		}
	}
	return 0, false
}

func asStrings(lines []line) Keys {
	keys := Keys{Strings: make([]string, len(lines))}
	for i, l := range lines {
		keys.Strings[i] = l.text
	}
	return keys
}

func asNumbers(lines []line) (Keys, error) {
	whole := true
	for _, l := range lines {
		s := l.cell()
		if !plainNumber.MatchString(s) {
			return Keys{}, l.refuse("is not a plain number such as -1234.5")
		}
		whole = whole && !strings.ContainsAny(s, ".eE")
	}
	if !whole {
		floats, err := parseAll(lines, func(s string) (float64, error) { return strconv.ParseFloat(s, 64) })
		return Keys{Floats: floats}, err
	}
	// A float64 would take neighbouring nanosecond times or hashes for one key.
	ints, err := parseAll(lines, func(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) })
	if err == nil {
		return Keys{Ints: ints}, nil
	}
	if uints, err := parseAll(lines, func(s string) (uint64, error) { return strconv.ParseUint(s, 10, 64) }); err == nil {
		return Keys{Uints: uints}, nil
	}
	return Keys{}, err
}

func parseAll[N int64 | uint64 | float64](lines []line, parse func(string) (N, error)) ([]N, error) {
	numbers := make([]N, len(lines))
	for i, l := range lines {
		var err error
		if numbers[i], err = parse(strings.TrimPrefix(l.cell(), "+")); err != nil {
			return nil, l.refuse("does not fit in 64 bits")
		}
	}
	return numbers, nil
}

func (l line) refuse(cause string) error {
	return text.Errorf(l.number, "%s %s: mend it, or pass --keys strings to order the lines as text", text.Excerpt([]byte(l.text)), cause)
}
