// Package text stands between lldump and the text that people read and save.
//
// A [Reader] turns a file into lines of UTF-8, whatever compression, byte-order
// mark and line ending it was saved with. It follows what a file marks and never
// guesses a code page: bytes that it cannot decode are an error that names the line.
//
// [Escape] and [Printable] go the other way, and make any bytes safe to show.
package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// headSize is how much of a file is looked at to tell its form.
const headSize = 64 << 10

// LineError says what is wrong with a line of a file.
type LineError struct {
	Line  int64 // counted from 1
	Cause string
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %s", e.Line, e.Cause) }

// Errorf returns a [*LineError].
func Errorf(line int64, format string, args ...any) error {
	return &LineError{Line: line, Cause: fmt.Sprintf(format, args...)}
}

// Reader reads a text file line by line.
type Reader struct {
	// MaxLine bounds a line's bytes, and so the Reader's memory. It starts at 1 MiB.
	MaxLine int

	src     *bufio.Reader
	raw     bool // no decoding and no checks
	decoded bool // not UTF-8 at the source, so U+FFFD stands for a failure
	end     byte
	number  int64

	before, after []byte // what Line took off the last line
}

// NewReader returns a Reader of r. A byte-order mark decides the encoding. For a
// file without one, name does: "" for UTF-8 (or UTF-16 where that is plain to
// see), a label such as "windows-1252" or "shift_jis", or [Bytes].
func NewReader(r io.Reader, name string) (*Reader, error) {
	src, err := Unpack(r)
	if err != nil {
		return nil, atLine(1, err)
	}
	t := &Reader{MaxLine: 1 << 20, src: src, end: '\n'}
	if t.raw = strings.EqualFold(name, Bytes); t.raw {
		return t, nil
	}
	head, err := t.Head()
	if err != nil {
		return nil, err
	}
	enc, err := chooseEncoding(head, name)
	if err != nil {
		return nil, err
	}
	if t.decoded = enc != unicode.UTF8; t.decoded {
		t.src = bufio.NewReaderSize(enc.NewDecoder().Reader(t.src), headSize)
		if head, err = t.Head(); err != nil {
			return nil, err
		}
	}
	t.end = lineEnd(head)
	return t, nil
}

// lineEnd returns the byte that ends the lines of a file. Excel for the Mac ends them
// with CR alone, yet may put LF inside a cell, and other programs do the reverse.
func lineEnd(head []byte) byte {
	inner := bytes.TrimRight(head, "\r\n")
	var all, unquoted [256]int
	quoted, crlf := false, false
	for i, c := range inner {
		if all[c]++; c == '"' {
			quoted = !quoted
		} else if !quoted {
			unquoted[c]++
			crlf = crlf || c == '\n' && i > 0 && inner[i-1] == '\r'
		}
	}
	counts := &unquoted
	if unquoted['\r']+unquoted['\n'] == 0 { // a lone quote, perhaps
		counts, crlf = &all, bytes.Contains(inner, []byte("\r\n"))
	}
	if counts['\r'] > counts['\n'] && !crlf {
		return '\r'
	}
	return '\n'
}

// Raw reports whether the encoding is [Bytes].
func (t *Reader) Raw() bool { return t.raw }

// Head returns up to 64 KiB of the text not yet read, without consuming it.
func (t *Reader) Head() ([]byte, error) {
	head, err := t.src.Peek(headSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, atLine(t.number+1+int64(bytes.Count(head, []byte{t.end})), err)
}

// Number returns how many lines have been read, which is the number of the one
// that Line last returned.
func (t *Reader) Number() int64 { return t.number }

// Line returns the next line without its ending, or io.EOF. Blank lines are
// returned too. The bytes are valid until the next call.
func (t *Reader) Line() ([]byte, error) {
	whole, err := t.slice()
	if err != nil {
		return nil, atLine(t.number+1, err)
	}
	t.number++
	if t.raw {
		line := bytes.TrimSuffix(whole, []byte{t.end})
		t.after = whole[len(line):]
		return line, nil
	}
	// Joined files have a mark at each seam, and a file converted twice has CR CR LF.
	start := 0
	for bytes.HasPrefix(whole[start:], []byte(utf8Mark)) {
		start += len(utf8Mark)
	}
	end := len(whole)
	for end > start && (whole[end-1] == '\n' || whole[end-1] == '\r') {
		end--
	}
	t.before, t.after = whole[:start], whole[end:]
	return whole[start:end], t.Check(whole[start:end], t.number)
}

// Trimmed returns what Line took off the start and the end of the last line.
// Within quotes, those bytes are data.
func (t *Reader) Trimmed() (before, after []byte) { return t.before, t.after }

// Peek returns some of the text not yet read, or io.EOF, for a caller whose rows
// are not lines. The bytes are not checked, and are valid until the next Peek.
func (t *Reader) Peek() ([]byte, error) {
	b, err := t.src.Peek(max(1, t.src.Buffered()))
	if err != nil {
		return nil, atLine(t.number+1, err)
	}
	return b, nil
}

// Skip consumes b, the start of what Peek returned.
func (t *Reader) Skip(b []byte) {
	t.number += t.Lines(b)
	_, _ = t.src.Discard(len(b)) // they are buffered
}

// Lines returns the number of line ends in b.
func (t *Reader) Lines(b []byte) int64 { return int64(bytes.Count(b, []byte{t.end})) }

func (t *Reader) slice() ([]byte, error) {
	line, err := t.src.ReadSlice(t.end)
	// Joined once, since growing one slice to a long line would allocate it five times over.
	var parts [][]byte
	n := 0
	for errors.Is(err, bufio.ErrBufferFull) && n <= t.MaxLine {
		parts, n = append(parts, bytes.Clone(line)), n+len(line)
		line, err = t.src.ReadSlice(t.end)
	}
	if n+len(line) > t.MaxLine {
		return nil, Errorf(t.number+1, "the line is longer than the limit of %d bytes", t.MaxLine)
	}
	if parts != nil {
		line = bytes.Join(append(parts, line), nil)
	}
	if errors.Is(err, io.EOF) {
		if !t.raw {
			line = bytes.TrimSuffix(line, []byte("\x1a")) // the end mark that DOS tools append
		}
		if len(line) > 0 {
			err = nil
		}
	}
	return line, err
}

// Check refuses b, which starts on the given line, unless it is text.
func (t *Reader) Check(b []byte, line int64) error {
	if i := bytes.IndexByte(b, 0); i >= 0 {
		return Errorf(line+t.Lines(b[:i]), "a zero byte, so this is not plain text: for UTF-16 pass --encoding utf-16le, or --encoding %s to keep the bytes", Bytes)
	}
	if t.decoded {
		if i := bytes.IndexRune(b, utf8.RuneError); i >= 0 {
			return Errorf(line+t.Lines(b[:i]), "a character that the file's encoding lacks: the file is cut short, or in another encoding")
		}
	}
	if utf8.Valid(b) {
		return nil
	}
	i := firstInvalid(b)
	return Errorf(line+t.Lines(b[:i]), "%s is not UTF-8: name the file's encoding, as in --encoding windows-1252, or pass --encoding %s to keep the bytes",
		Excerpt(b[max(0, i-12):]), Bytes)
}

func firstInvalid(b []byte) int {
	for i := 0; i < len(b); {
		r, n := utf8.DecodeRune(b[i:])
		if r == utf8.RuneError && n == 1 {
			return i
		}
		i += n
	}
	return len(b)
}
