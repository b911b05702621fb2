package records

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/lladb/db/tools/lldump/internal/text"
)

const base64Suffix = "_base64"

// AppendField appends b as a JSON member: "name" if b is plain text, and else
// "name_base64". So a dump holds no control character, and is safe to print.
func AppendField(dst []byte, name string, b []byte) []byte {
	dst = append(append(dst, '"'), name...)
	if !text.IsPlain(b) {
		dst = append(dst, base64Suffix+`":"`...)
		return append(base64.StdEncoding.AppendEncode(dst, b), '"')
	}
	dst = append(dst, `":"`...)
	for _, c := range b {
		switch c {
		case '"', '\\':
			dst = append(dst, '\\', c)
		case '\t':
			dst = append(dst, `\t`...)
		case '\n':
			dst = append(dst, `\n`...)
		case '\r':
			dst = append(dst, `\r`...)
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

func (r *Reader) nextJSON() (Record, error) {
	line, err := r.filledLine()
	if err != nil {
		return Record{}, err
	}
	rec, err := parseObject(bytes.TrimSpace(line))
	if err != nil {
		return Record{}, text.Errorf(r.lines.Number(), "%v", err)
	}
	rec.Line = r.lines.Number()
	return rec, nil
}

// parseObject walks the members itself because json.Unmarshal would let the
// later of two keys win, and would turn what is not Unicode into U+FFFD.
func parseObject(line []byte) (Record, error) {
	if err := checkObject(line); err != nil {
		return Record{}, err
	}
	var rec Record
	for rest := line[1:]; ; {
		var name, content []byte
		var err error
		if rest = bytes.TrimLeft(rest, " \t\r,"); rest[0] == '}' {
			break
		}
		if name, rest, err = cutString(rest); err != nil {
			return rec, err
		}
		field, decode := parseName(name)
		slot := &rec.Key
		if field == "value" {
			slot = &rec.Value
		} else if field != "key" {
			return rec, fmt.Errorf("unknown field %s: a row has key or key_base64, and value or value_base64 (--format lines takes each line as a key)", text.Excerpt(name))
		}
		if *slot != nil {
			return rec, fmt.Errorf("the %s is given twice", field)
		}
		if rest = bytes.TrimLeft(rest, " \t\r:"); rest[0] != '"' {
			return rec, fmt.Errorf("the %s is not a string: put it in quotes", field)
		}
		if content, rest, err = cutString(rest); err == nil && decode != nil {
			content, err = decode([]byte{}, content)
		}
		if err != nil {
			return rec, fmt.Errorf("%s: %w", name, err)
		}
		*slot = content
	}
	switch {
	case rec.Key == nil:
		return rec, errors.New("the row has no key")
	case rec.Value == nil:
		return rec, errors.New(`the row has no value: write "value":"" for an empty one`)
	}
	return rec, nil
}

// parseName splits a member's name into the field and the decoder of its string, if any.
func parseName(name []byte) (field string, decode func(dst, src []byte) ([]byte, error)) {
	lower := strings.ToLower(string(name))
	if field, ok := strings.CutSuffix(lower, base64Suffix); ok {
		return field, base64.StdEncoding.AppendDecode
	}
	if field, ok := strings.CutSuffix(lower, "_hex"); ok {
		return field, hex.AppendDecode
	}
	return lower, nil
}

func checkObject(line []byte) error {
	switch {
	case line[0] == '[':
		return errors.New("a JSON array, not JSON Lines: write one object a line, as jq -c '.[]' does")
	case line[0] != '{':
		return fmt.Errorf(`%s is not an object such as {"key":"k","value":"v"}`, text.Excerpt(line))
	case !utf8.Valid(line):
		return errors.New("the line is not UTF-8, as JSON must be")
	case !json.Valid(line):
		return fmt.Errorf("not one whole JSON object: %w", json.Unmarshal(line, &struct{}{}))
	}
	return nil
}

// cutString decodes the string that starts b, which is part of valid JSON. The
// content is never nil.
func cutString(b []byte) (content, rest []byte, err error) {
	end := 1 + bytes.IndexByte(b[1:], '"')
	if bytes.IndexByte(b[:end], '\\') < 0 {
		return b[1:end], b[end+1:], nil
	}
	for end = 1; b[end] != '"'; end++ {
		if b[end] != '\\' {
			continue
		}
		if first := escapedRune(b[end:]); utf16.IsSurrogate(first) {
			if utf16.DecodeRune(first, escapedRune(b[end+6:])) == utf8.RuneError {
				return nil, nil, fmt.Errorf("%s is half a character: give such bytes in base64", b[end:end+6])
			}
			end += 6
		}
		end++
	}
	var s string
	err = json.Unmarshal(b[:end+1], &s)
	return []byte(s), b[end+1:], err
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
