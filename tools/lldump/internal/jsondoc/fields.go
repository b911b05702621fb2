package jsondoc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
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

// Find returns the value at a path such as "user.emails.0", or nil. A member whose own
// name has dots comes before a nested one, and an exact name before a [text.Fold] of it.
func Find(doc []byte, path string) ([]byte, error) {
	value, err := find(doc, path, func(name []byte, want string) bool { return string(name) == want })
	if value != nil || err != nil {
		return value, err
	}
	return find(doc, path, func(name []byte, want string) bool { return text.Fold(string(name)) == text.Fold(want) })
}

func find(doc []byte, path string, same func(name []byte, want string) bool) ([]byte, error) {
	for end := len(path); end > 0; end = strings.LastIndexByte(path[:end], '.') {
		var found []byte
		for name, value := range Members(doc) {
			if !same(name, path[:end]) {
				continue
			}
			if found != nil {
				return nil, fmt.Errorf("the field %q is given twice", path[:end])
			}
			found = value
		}
		if found != nil && end < len(path) {
			var err error
			if found, err = find(found, path[end+1:], same); err != nil {
				return nil, err
			}
		}
		if found != nil {
			return found, nil
		}
	}
	return nil, nil
}

// Text returns the content of a valid string, and any other value as it is. Unlike
// json.Unmarshal, it does not turn half a character into U+FFFD.
func Text(value []byte) ([]byte, error) {
	if value[0] != '"' {
		return value, nil
	}
	if bytes.IndexByte(value, '\\') < 0 {
		return value[1 : len(value)-1], nil
	}
	for i := 1; i < len(value); i++ {
		if value[i] != '\\' {
			continue
		}
		if first := escapedRune(value[i:]); utf16.IsSurrogate(first) {
			if utf16.DecodeRune(first, escapedRune(value[i+6:])) == utf8.RuneError {
				return nil, fmt.Errorf("%s is half a character", value[i:i+6])
			}
			i += 6
		}
		i++
	}
	var s string
	err := json.Unmarshal(value, &s)
	return []byte(s), err
}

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
