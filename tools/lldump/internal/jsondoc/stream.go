// Package jsondoc cuts a file of JSON into documents, and finds fields in them.
//
// It never decodes a document, so its bytes, and the digits of its numbers, stay
// as they were written. encoding/json names faults of syntax, but does not do the
// cutting: its Decoder knows no lines, bounds no document's size, and is slower than
// the store.
package jsondoc

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// MaxDepth is how deep objects and arrays may nest in a document.
const MaxDepth = 1000

// firstCheck is the size at which a document that goes on and on is first judged.
const firstCheck = 256 << 10

// Stream reads documents one at a time: those of JSON Lines, those that follow
// each other however they are indented, and the elements of arrays.
type Stream struct {
	// MaxSize bounds a document's bytes, and so the Stream's memory.
	MaxSize int
	// WholeArrays makes a document of an outermost array, in place of its elements.
	WholeArrays bool

	src   *text.Reader
	array int64 // the line on which the array of documents opened, or 0 outside one

	parser parser
	doc    []byte // the last one
}

// NewStream returns a Stream of src.
func NewStream(src *text.Reader, maxSize int) *Stream { return &Stream{MaxSize: maxSize, src: src} }

// Next returns a valid object or array and the line on which it starts, or io.EOF.
// The bytes are valid until the next call.
func (s *Stream) Next() (doc []byte, line int64, err error) {
	if err := s.seek(); err != nil {
		return nil, 0, err
	}
	line = s.src.Number() + 1
	doc, _ = s.src.Peek() // seek has seen it
	n := s.parser.document(doc)
	if n > 0 && n <= s.MaxSize {
		doc = doc[:n]
		s.src.Skip(doc)
	} else if doc, err = s.cut(line); err != nil { // it is malformed, or goes on past the buffer
		return nil, line, err
	} else {
		n = s.parser.document(doc)
	}
	if s.src.Raw() && !utf8.Valid(doc) {
		return nil, line, text.Errorf(line, "the row is not UTF-8, as JSON must be")
	}
	if err := s.src.Check(doc, line); err != nil {
		return nil, line, err
	}
	if n < len(doc) {
		return nil, line, s.malformed(doc, line)
	}
	s.doc = doc
	return doc, line, nil
}

// Members is [Members] of the last document.
func (s *Stream) Members(yield func(name, value []byte) bool) {
	if s.doc[0] == '[' {
		Members(s.doc)(yield)
	}
	for _, m := range s.parser.members {
		if name, _ := Text(m.name); !yield(name, m.value) {
			return
		}
	}
}

// Find returns the value at a path in the last document, such as "user.emails.0", or nil. A
// member whose own name has dots comes before a nested one, and an exact name before a
// [text.Fold] of it.
func (s *Stream) Find(path string) ([]byte, error) {
	value, err := s.find(nil, path, false)
	if value != nil || err != nil {
		return value, err
	}
	return s.find(nil, path, true)
}

// seek skips to the start of a document. Commas between documents may be spare or
// missing, since neither can change what is read.
func (s *Stream) seek() error {
	const (
		// With white space go the separator of RFC 7464, and the end mark of DOS.
		between = " \t\r\n,\x1e\x1a"
		mark    = "\xef\xbb\xbf" // joined files have one at each seam
	)
	for inMark := 0; ; {
		b, err := s.src.Peek()
		if errors.Is(err, io.EOF) && s.array > 0 {
			return text.Errorf(s.src.Number()+1, "the file is cut short: the array that opens on line %d has no ]", s.array)
		} else if err != nil {
			return err
		}
		n := 1
		switch c := b[0]; {
		case c == '\n':
		case c == mark[inMark]:
			inMark = (inMark + 1) % len(mark)
		case c == '{' || c == '[' && (s.array > 0 || s.WholeArrays):
			return nil
		case c == '[':
			s.array = s.src.Number() + 1
		case c == ']' && s.array > 0:
			s.array = 0
		default:
			if n = len(b) - len(bytes.TrimLeft(b, between)); n == 0 {
				first, _, _ := bytes.Cut(b, []byte("\n"))
				return text.Errorf(s.src.Number()+1, `%s is not a JSON object such as {"key":"k","value":"v"}`, text.Excerpt(bytes.TrimSpace(first)))
			}
		}
		s.src.Skip(b[:n])
	}
}

// cut consumes the text up to the bracket that closes the first.
func (s *Stream) cut(line int64) ([]byte, error) {
	var parts [][]byte // joined once, since growing one slice would allocate it five times over
	var at nesting
	for size, check := 0, firstCheck; ; {
		b, err := s.src.Peek()
		if errors.Is(err, io.EOF) {
			return nil, s.malformed(bytes.Join(parts, nil), line)
		} else if err != nil {
			return nil, err
		}
		n, ended := at.scan(b)
		s.src.Skip(b[:n])
		switch size += n; {
		case at.depth > MaxDepth:
			return nil, text.Errorf(line, "the row nests deeper than the limit of %d levels", MaxDepth)
		case size > s.MaxSize:
			return nil, text.Errorf(line, "the row is longer than the limit of %d bytes", s.MaxSize)
		case ended && parts == nil:
			return b[:n], nil
		case ended:
			return bytes.Join(append(parts, b[:n]), nil), nil
		}
		parts = append(parts, bytes.Clone(b[:n]))
		// A line that lacks its last bracket would take in all those after it.
		if size >= check && size <= s.MaxSize/16 && s.src.Number() >= line {
			start := bytes.Join(parts, nil)
			if fault := syntaxError(start); fault != nil && fault.Offset < int64(size) {
				return start, nil
			}
			check *= 4
		}
	}
}

func syntaxError(doc []byte) *json.SyntaxError {
	fault, _ := errors.AsType[*json.SyntaxError](json.Unmarshal(doc, &struct{}{}))
	return fault
}

// malformed says what is wrong with a document that is not valid.
func (s *Stream) malformed(doc []byte, line int64) error {
	if err := s.src.Check(doc, line); err != nil {
		return err
	}
	fault, where := syntaxError(doc), ""
	at := max(0, int(fault.Offset)-1)
	if last := line + s.src.Lines(doc[:at]); last > line {
		where = fmt.Sprintf(" on line %d", last)
	}
	return text.Errorf(line, "not one whole JSON object: %v%s, at the end of %s", fault, where, text.Excerpt(doc[max(0, at-30):at+1]))
}

// nesting follows brackets and strings, which is enough to find where a value ends.
type nesting struct {
	depth             int
	inString, escaped bool
}

var structural = [256]bool{'"': true, '\\': true, '{': true, '}': true, '[': true, ']': true, '\n': true}

// scan returns how much of b belongs to the value, and whether that is its end. A
// line's end within a string ends it too, as does too great a depth.
func (s *nesting) scan(b []byte) (n int, ended bool) {
	if s.escaped {
		n, s.escaped = 1, false
	}
	for ; n < len(b); n++ {
		c := b[n]
		switch {
		case !structural[c]:
			continue
		case c == '"':
			s.inString = !s.inString
		case s.inString && c == '\\':
			n++
			s.escaped = n == len(b)
		case s.inString && c == '\n':
			return n + 1, true
		case s.inString:
		case c == '{' || c == '[':
			s.depth++
		case c == '}' || c == ']':
			s.depth--
		}
		if s.depth == 0 && !s.inString || s.depth > MaxDepth {
			return n + 1, true
		}
	}
	return len(b), false
}
