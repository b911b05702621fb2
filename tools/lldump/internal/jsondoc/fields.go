package jsondoc

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// Members yields the names and values of a valid object, or the positions, from 0, and
// elements of a valid array. A value is JSON, as it was written.
func Members(doc []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		if doc[0] != '{' && doc[0] != '[' {
			return
		}
		rest := skipPunctuation(doc[1:])
		for i := int64(0); rest[0] != '}' && rest[0] != ']'; i++ {
			var name, value []byte
			if doc[0] == '[' {
				name = strconv.AppendInt(nil, i, 10)
			} else {
				value, rest = cutValue(rest)
				name, _ = Text(value) // half a character is in no name that is asked for
			}
			if value, rest = cutValue(rest); !yield(name, value) {
				return
			}
		}
	}
}

// cutValue parts the value that starts b from the next thing in its object or array.
func cutValue(b []byte) (value, rest []byte) {
	n := 1
	switch b[0] {
	case '"', '{', '[':
		n, _ = new(nesting).scan(b)
	default:
		for b[n] > ' ' && b[n] != ',' && b[n] != '}' && b[n] != ']' {
			n++
		}
	}
	return b[:n], skipPunctuation(b[n:])
}

func skipPunctuation(b []byte) []byte {
	for b[0] <= ' ' || b[0] == ',' || b[0] == ':' {
		b = b[1:]
	}
	return b
}

// find looks in a value or, if that is nil, in the last document.
func (s *Stream) find(within []byte, path string, fold bool) ([]byte, error) {
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		var found []byte
		twice, want := false, path[:end]
		match := func(name, value []byte) bool {
			if string(name) == want || fold && text.Fold(string(name)) == text.Fold(want) {
				found, twice = value, found != nil
			}
			return !twice
		}
		if within == nil {
			s.Members(match)
		} else {
			Members(within)(match)
		}
		if twice {
			return nil, fmt.Errorf("the field %q is given twice", want)
		}
		var err error
		if found != nil && end < len(path) {
			found, err = s.find(found, path[end+1:], fold)
		}
		if found != nil || err != nil {
			return found, err
		}
	}
	return nil, nil
}

// Text returns the content of a valid string, and any other value as it is. Unlike
// json.Unmarshal, it does not turn half a character into U+FFFD.
func Text(value []byte) ([]byte, error) { return TextIn(new([]byte), value) }

// TextIn is [Text] for a caller that keeps a buffer, in which the result may lie.
func TextIn(buf *[]byte, value []byte) ([]byte, error) {
	if value[0] != '"' {
		return value, nil
	}
	in := value[1 : len(value)-1]
	if bytes.IndexByte(in, '\\') < 0 {
		return in, nil
	}
	out := slices.Grow((*buf)[:0], len(in))[:len(in)] // no escape is shorter than what it stands for
	n := 0
	for i := 0; i < len(in); n++ {
		switch c := in[i]; {
		case c != '\\':
			out[n], i = c, i+1
		case in[i+1] != 'u':
			out[n], i = unescaped[in[i+1]], i+2
		default:
			r, size := escapedRune(in[i:]), len(`\uXXXX`)
			if utf16.IsSurrogate(r) {
				if r = utf16.DecodeRune(r, escapedRune(in[i+size:])); r == utf8.RuneError {
					return nil, fmt.Errorf("%s is half a character", in[i:i+size])
				}
				size *= 2
			}
			n, i = n+utf8.EncodeRune(out[n:], r)-1, i+size
		}
	}
	*buf = out
	return out[:n], nil
}

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// escapedRune returns the code of the \uXXXX that starts b, or 0.
func escapedRune(b []byte) rune {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return 0
	}
	code, err := strconv.ParseUint(string(b[2:6]), 16, 16)
	if err != nil {
		return 0
	}
	return rune(code)
}
