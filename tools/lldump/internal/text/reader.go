// Package text stands between lldump and the text that people read and save.
//
// A [Reader] turns a file into lines of UTF-8, whatever byte-order mark and line
// ending it was saved with. It follows what a file marks and never guesses a
// code page: bytes that it cannot decode are an error that names the line.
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

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// Bytes is the name of the encoding that takes every byte as it is.
	Bytes = "bytes"

	// headSize is how much of a file is looked at to tell its form.
	headSize = 64 << 10
	utf8Mark = "\xef\xbb\xbf"
)

// marks lists the byte-order marks. UTF-32 comes first, as its little-endian
// mark begins with that of UTF-16.
var marks = []struct {
	mark string
	enc  encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{utf8Mark, unicode.UTF8},
}

// containers lists the first bytes of files that are often taken for text.
var containers = []struct{ magic, advice string }{
	{"\x1f\x8b\x08", "this is a gzip file: unpack it first, as with gunzip -c"},
	{"\x28\xb5\x2f\xfd", "this is a zstd file: unpack it first, as with zstd -dc"},
	{"PK\x03\x04", "this is a zip file or a workbook: unpack it, or save it as CSV"},
	{"\xd0\xcf\x11\xe0", "this is an Excel workbook: save it as CSV"},
}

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
}

// NewReader returns a Reader of r. A byte-order mark decides the encoding. For a
// file without one, name does: "" for UTF-8 (or UTF-16 where that is plain to
// see), a label such as "windows-1252" or "shift_jis", or [Bytes].
func NewReader(r io.Reader, name string) (*Reader, error) {
	t := &Reader{MaxLine: 1 << 20, src: bufio.NewReaderSize(r, headSize), end: '\n'}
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
	// Excel for the Mac ends lines with CR alone, yet may put LF inside a cell.
	inner := bytes.TrimRight(head, "\r\n")
	if crs := bytes.Count(inner, []byte("\r")); crs > bytes.Count(inner, []byte("\n")) && !bytes.Contains(inner, []byte("\r\n")) {
		t.end = '\r'
	}
	return t, nil
}

// CheckEncoding says whether [NewReader] knows an encoding's name.
func CheckEncoding(name string) error {
	if strings.EqualFold(name, Bytes) {
		return nil
	}
	_, err := chooseEncoding(nil, name)
	return err
}

func chooseEncoding(head []byte, name string) (encoding.Encoding, error) {
	for _, c := range containers {
		if bytes.HasPrefix(head, []byte(c.magic)) {
			return nil, Errorf(1, "%s", c.advice)
		}
	}
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.mark)) {
			return m.enc, nil
		}
	}
	if name == "" {
		return unmarkedEncoding(head), nil
	}
	enc, err := htmlindex.Get(name)
	if err != nil {
		return nil, fmt.Errorf("unknown encoding %q: try utf-8, utf-16le, windows-1252, shift_jis or %s", name, Bytes)
	}
	return enc, nil
}

// unmarkedEncoding spots UTF-16 by its zero bytes: in mostly Latin text they
// fill every other place, and UTF-8 text has none.
func unmarkedEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	most, few := len(head)/4, len(head)/50
	switch {
	case len(head)%2 == 1:
	case zeros[1] > most && zeros[0] <= few && !bytes.Contains(head, []byte("\x00\x00")) && bytes.Contains(head, []byte("\n\x00")):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case zeros[0] > most && zeros[1] <= few && !bytes.Contains(head, []byte("\x00\x00")) && bytes.Contains(head, []byte("\x00\n")):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}

// Head returns up to 64 KiB of the text not yet read, without consuming it.
func (t *Reader) Head() ([]byte, error) {
	head, err := t.src.Peek(headSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// Number returns the number of the line that Line last returned, from 1.
func (t *Reader) Number() int64 { return t.number }

// Line returns the next line without its ending, or io.EOF. Blank lines are
// returned too. The bytes are valid until the next call.
func (t *Reader) Line() ([]byte, error) {
	line, err := t.slice()
	if err != nil {
		return nil, err
	}
	t.number++
	line = bytes.TrimSuffix(line, []byte{t.end})
	if t.raw {
		return line, nil
	}
	// Joined files have a mark at each seam, and a file converted twice has CR CR LF.
	for bytes.HasPrefix(line, []byte(utf8Mark)) {
		line = line[len(utf8Mark):]
	}
	line = bytes.TrimRight(line, "\r\n")
	return line, t.check(line)
}

func (t *Reader) slice() ([]byte, error) {
	line, err := t.src.ReadSlice(t.end)
	// Joined once, since growing one slice to a long line would allocate it five times over.
	var parts [][]byte
	for n := 0; errors.Is(err, bufio.ErrBufferFull) && n <= t.MaxLine; {
		parts, n = append(parts, bytes.Clone(line)), n+len(line)
		line, err = t.src.ReadSlice(t.end)
	}
	if parts != nil {
		line = bytes.Join(append(parts, line), nil)
	}
	if len(line) > t.MaxLine {
		return nil, Errorf(t.number+1, "the line is longer than %d bytes", t.MaxLine)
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

func (t *Reader) check(line []byte) error {
	if bytes.IndexByte(line, 0) >= 0 {
		return Errorf(t.number, "a zero byte, so this is not plain text: for UTF-16 pass --encoding utf-16le, or --encoding %s to keep the bytes", Bytes)
	}
	if t.decoded && bytes.ContainsRune(line, utf8.RuneError) {
		return Errorf(t.number, "a character that the file's encoding lacks: the file is cut short, or in another encoding")
	}
	if utf8.Valid(line) {
		return nil
	}
	return Errorf(t.number, "%s is not UTF-8: name the file's encoding, as in --encoding windows-1252, or pass --encoding %s to keep the bytes",
		Excerpt(line[max(0, firstInvalid(line)-12):]), Bytes)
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
