package text

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const hexDigits = "0123456789abcdef"

// Escape appends b to dst as one line of visible text. A backslash is doubled;
// tab, LF and CR become \t, \n and \r; every other byte that is not part of a
// visible character becomes \xNN. No two inputs give the same text.
func Escape(dst, b []byte) []byte {
	for len(b) > 0 {
		n := visible(b)
		switch c := b[0]; {
		case c == '\\':
			dst = append(dst, `\\`...)
		case n > 0:
			dst = append(dst, b[:n]...)
		case c == '\t':
			dst = append(dst, `\t`...)
		case c == '\n':
			dst = append(dst, `\n`...)
		case c == '\r':
			dst = append(dst, `\r`...)
		default:
			dst = appendHex(dst, c)
		}
		b = b[max(n, 1):]
	}
	return dst
}

// Printable returns b with all that could command a terminal written as \xNN.
// Unlike [Escape] it keeps tabs, line feeds and backslashes, so it suits prose.
func Printable(b []byte) []byte {
	dst := make([]byte, 0, len(b))
	for len(b) > 0 {
		n := visible(b)
		if n > 0 || b[0] == '\t' || b[0] == '\n' {
			dst = append(dst, b[:max(n, 1)]...)
		} else {
			dst = appendHex(dst, b[0])
		}
		b = b[max(n, 1):]
	}
	return dst
}

// Unescape appends to dst the bytes that [Escape] wrote as b.
func Unescape(dst, b []byte) ([]byte, error) {
	for {
		plain, rest, found := bytes.Cut(b, []byte(`\`))
		if dst = append(dst, plain...); !found {
			return dst, nil
		}
		sequence := string(b[len(plain):min(len(b), len(plain)+len(`\xNN`))])
		c, _, tail, err := strconv.UnquoteChar(sequence, 0)
		if err != nil || !strings.ContainsRune(`\tnrx`, rune(rest[0])) {
			return dst, fmt.Errorf(`a backslash before %s: the escapes are \\, \t, \n, \r and \xNN`, Excerpt(rest))
		}
		dst, b = append(dst, byte(c)), rest[len(sequence)-len(tail)-1:]
	}
}

// IsText reports whether b is UTF-8 with no control character but tabs and line endings.
func IsText(b []byte) bool {
	for i, c := range b {
		if c < ' ' && c != '\t' && c != '\n' && c != '\r' || c == 0x7f || c == 0xc2 && i+1 < len(b) && b[i+1] < 0xa0 {
			return false
		}
	}
	return utf8.Valid(b)
}

// AppendJSON appends b, which is UTF-8, as a JSON string. What is not visible, such
// as a joiner or a change of writing direction, is escaped.
func AppendJSON(dst, b []byte) []byte {
	dst = append(dst, '"')
	for len(b) > 0 {
		n := 0
		for n < len(b) && b[n] >= ' ' && b[n] < 0x7f && b[n] != '"' && b[n] != '\\' {
			n++
		}
		if n == 0 && b[0] >= utf8.RuneSelf {
			n = visible(b)
		}
		if n > 0 {
			dst, b = append(dst, b[:n]...), b[n:]
			continue
		}
		r, n := utf8.DecodeRune(b)
		dst, b = appendJSONEscape(dst, r), b[n:]
	}
	return append(dst, '"')
}

// AppendVisibleJSON appends compact JSON, and escapes what its strings hold that is not visible.
func AppendVisibleJSON(dst, doc []byte) []byte {
	for len(doc) > 0 {
		r, n := utf8.DecodeRune(doc)
		if visible(doc) > 0 {
			dst = append(dst, doc[:n]...)
		} else {
			dst = appendJSONEscape(dst, r)
		}
		doc = doc[n:]
	}
	return dst
}

func appendJSONEscape(dst []byte, r rune) []byte {
	if i := strings.IndexRune("\"\\\t\n\r", r); i >= 0 {
		return append(dst, '\\', `"\tnr`[i])
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		dst = fmt.Appendf(dst, `\u%04x`, unit)
	}
	return dst
}

// Clip escapes the start of b, ending in "…" if b has over limit bytes.
func Clip(b []byte, limit int) string {
	if len(b) <= limit {
		return string(Escape(nil, b))
	}
	for back := 0; back < utf8.UTFMax-1 && limit > 0 && !utf8.RuneStart(b[limit]); back++ {
		limit--
	}
	return string(Escape(nil, b[:limit])) + "…"
}

// Excerpt quotes enough of b for a message to point at it.
func Excerpt(b []byte) string { return `"` + Clip(b, 40) + `"` }

// visible returns the length of the character that starts b, or 0 if it is a
// control, a format character such as a change of writing direction, or not UTF-8.
func visible(b []byte) int {
	if c := b[0]; c < utf8.RuneSelf {
		if c < ' ' || c == 0x7f {
			return 0
		}
		return 1
	}
	r, n := utf8.DecodeRune(b)
	if r == utf8.RuneError || !unicode.IsGraphic(r) {
		return 0
	}
	return n
}

func appendHex(dst []byte, c byte) []byte {
	return append(dst, '\\', 'x', hexDigits[c>>4], hexDigits[c&15])
}
