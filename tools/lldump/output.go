package main

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/lladb/db/tools/lldump/internal/records"
	"github.com/lladb/db/tools/lldump/internal/text"
)

// shownKey is how many bytes of a key a table or a picture shows.
const shownKey = 40

// printer is a verb's standard output, and the flags that shape it. Its first
// failure is final, so a verb may print freely and ask once.
type printer struct {
	json, hex bool

	w    *bufio.Writer
	file io.Writer
}

func (p *printer) jsonFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&p.json, "json", false, "print JSON")
}

func (p *printer) hexFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&p.hex, "hex", false, "take and print keys in hexadecimal")
}

// runs makes a cobra action of verb. The verb's own error outranks a failure to
// print, so that a closed pipe never hides damage.
func (p *printer) runs(verb func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		p.file = cmd.OutOrStdout()
		p.w = bufio.NewWriterSize(p.file, 64<<10)
		err := verb(cmd, args)
		if flushErr := p.w.Flush(); err == nil {
			return flushErr
		}
		return err
	}
}

func (p *printer) write(b []byte) { _, _ = p.w.Write(b) }

func (p *printer) printf(format string, args ...any) { _, _ = fmt.Fprintf(p.w, format, args...) }

// err returns the failure that stopped the output, if any.
func (p *printer) err() error {
	_, err := p.w.Write(nil)
	return err
}

// object prints v as one line of JSON.
func (p *printer) object(v any) error {
	enc := json.NewEncoder(p.w)
	enc.SetEscapeHTML(false)
	return enc.Encode(v)
}

// emit is object for a value that always encodes, and leaves failure to err.
func (p *printer) emit(v any) { _ = p.object(v) }

// result prints v if JSON is wanted, and else a sentence.
func (p *printer) result(v any, format string, args ...any) {
	if p.json {
		p.emit(v)
	} else {
		p.printf(format, args...)
	}
}

// table prints rows of tab-separated cells in columns.
func (p *printer) table(rows []string) {
	var widths []int
	for _, row := range rows {
		for i, cell := range strings.Split(row, "\t") {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, row := range rows {
		cells := strings.Split(strings.TrimRight(row, "\t"), "\t")
		for i, cell := range cells[:len(cells)-1] {
			p.printf("%-*s  ", widths[i], cell)
		}
		p.printf("%s\n", cells[len(cells)-1])
	}
}

// parseKey reads a key from the command line. The result is never nil.
func (p *printer) parseKey(arg string) ([]byte, error) {
	if !p.hex {
		return append([]byte{}, arg...), nil
	}
	key, err := hex.AppendDecode([]byte{}, []byte(strings.TrimPrefix(arg, "0x")))
	if err != nil {
		return nil, usageErrorf("with --hex a key is hexadecimal, two digits a byte, and %s is not", text.Excerpt([]byte(arg)))
	}
	return key, nil
}

// appendKey appends the whole of a key, fit to print.
func (p *printer) appendKey(dst, key []byte) []byte {
	if p.hex {
		return hex.AppendEncode(dst, key)
	}
	return text.Escape(dst, key)
}

// shortKey returns the start of a key, fit to print.
func (p *printer) shortKey(key []byte) string {
	switch {
	case !p.hex:
		return text.Clip(key, shownKey)
	case len(key) > shownKey:
		return hex.EncodeToString(key[:shownKey]) + "…"
	}
	return hex.EncodeToString(key)
}

// span describes the keys from start up to end, where nil is unbounded.
func (p *printer) span(start, end []byte) string {
	switch {
	case len(start) == 0 && end == nil:
		return "all keys"
	case len(start) == 0:
		return fmt.Sprintf(`keys below "%s"`, p.appendKey(nil, end))
	case end == nil:
		return fmt.Sprintf(`keys from "%s" on`, p.appendKey(nil, start))
	case string(end) == string(start)+"\x00":
		return fmt.Sprintf(`the key "%s"`, p.appendKey(nil, start))
	}
	return fmt.Sprintf(`keys from "%s" up to "%s"`, p.appendKey(nil, start), p.appendKey(nil, end))
}

// appendKeyField appends key as the JSON member that load reads back.
func (p *printer) appendKeyField(dst, key []byte) []byte {
	if p.hex {
		return append(hex.AppendEncode(append(dst, `"key_hex":"`...), key), '"')
	}
	return records.AppendField(dst, "key", key)
}

// jsonKey returns a key for use inside a report: an object of one member, as in
// a dump, or null for a nil key.
func (p *printer) jsonKey(key []byte) json.RawMessage {
	if key == nil {
		return json.RawMessage("null")
	}
	return append(p.appendKeyField([]byte("{"), key), '}')
}

// terminalWidth returns the columns of the terminal that w is, if it is one.
func terminalWidth(w io.Writer) (columns int, ok bool) {
	const fallback = 80
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) {
		return fallback, false
	}
	if columns, _, err := term.GetSize(int(f.Fd())); err == nil && columns > 0 {
		return columns, true
	}
	return fallback, true
}

func isTerminal(w io.Writer) bool {
	_, ok := terminalWidth(w)
	return ok
}

// takesEscapes reports whether w is a terminal that acts on escape sequences.
func takesEscapes(w io.Writer) bool { return isTerminal(w) && os.Getenv("TERM") != "dumb" }

// safe returns a path or a message fit to print.
func safe(s string) string { return string(text.Printable([]byte(s))) }

func isRegular(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular()
}
