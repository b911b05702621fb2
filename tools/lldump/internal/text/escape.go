package text

import (
	"unicode"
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

// IsPlain reports whether b is UTF-8 made of visible characters, tabs and line
// endings alone.
func IsPlain(b []byte) bool {
	for len(b) > 0 {
		n := visible(b)
		if n == 0 && b[0] != '\t' && b[0] != '\n' && b[0] != '\r' {
			return false
		}
		b = b[max(n, 1):]
	}
	return true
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
