package jsondoc

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"strings"
)

// bad is the position that a parser returns for what it does not accept. Every method
// passes it on, since it lies past the end of any text.
const bad = 1 << 30

// member is a member of an object, with its name as it was written.
type member struct{ name, value []byte }

// parser finds the end of a valid document and lists its members, in one pass. It is
// what lets a load keep up with the store. It explains nothing: a document that it does
// not accept is read again, and encoding/json says what is wrong.
type parser struct {
	b       []byte
	members []member // of the outermost object
}

// document returns the length of the object or array that starts b, or 0.
func (p *parser) document(b []byte) int {
	p.b, p.members = b, p.members[:0]
	if end := p.value(0, 0); end <= len(b) {
		return end
	}
	return 0
}

// at returns 0 past the end, which JSON allows nowhere.
func (p *parser) at(i int) byte {
	if uint(i) < uint(len(p.b)) {
		return p.b[i]
	}
	return 0
}

func (p *parser) space(i int) int {
	for c := p.at(i); c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r'); c = p.at(i) {
		i++
	}
	return i
}

// value returns the end of the value that starts at i.
func (p *parser) value(i, depth int) int {
	switch c := p.at(i); c {
	case '"':
		return p.text(i)
	case '{':
		return p.list(i, depth+1, '}')
	case '[':
		return p.list(i, depth+1, ']')
	case 't':
		return p.word(i, "true")
	case 'f':
		return p.word(i, "false")
	case 'n':
		return p.word(i, "null")
	}
	return p.number(i)
}

func (p *parser) list(i, depth int, closer byte) int {
	if i = p.space(i + 1); depth > MaxDepth {
		return bad
	} else if p.at(i) == closer {
		return i + 1
	}
	for {
		var name []byte
		if closer == '}' {
			end := p.text(i)
			colon := p.space(end)
			if p.at(i) != '"' || p.at(colon) != ':' {
				return bad
			}
			name, i = p.b[i:end], p.space(colon+1)
		}
		end := p.value(i, depth)
		if depth == 1 && name != nil && end <= len(p.b) {
			p.members = append(p.members, member{name, p.b[i:end]})
		}
		switch i = p.space(end); p.at(i) {
		case closer:
			return i + 1
		case ',':
			i = p.space(i + 1)
		default:
			return bad
		}
	}
}

func (p *parser) word(i int, word string) int {
	if !bytes.HasPrefix(p.b[i:], []byte(word)) {
		return bad
	}
	return i + len(word)
}

func (p *parser) text(i int) int {
	for i++; ; {
		switch i = skipPlain(p.b, i); p.at(i) {
		case '"':
			return i + 1
		case '\\':
			i = p.escape(i + 1)
		default:
			return bad
		}
	}
}

// skipPlain returns the position, from i on, of a quote, a backslash or a control character.
// It looks at eight bytes at a time.
func skipPlain(b []byte, i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(b); i += 8 {
		w := binary.LittleEndian.Uint64(b[i:])
		// A byte that a subtraction takes below zero gains its high bit.
		if hits := (((w ^ ones*'"') - ones) | ((w ^ ones*'\\') - ones) | (w - ones*' ')) &^ w & highs; hits != 0 {
			return i + bits.TrailingZeros64(hits)/8
		}
	}
	for i < len(b) && b[i] >= ' ' && b[i] != '"' && b[i] != '\\' {
		i++
	}
	return i
}

// escape returns the end of what follows a backslash.
func (p *parser) escape(i int) int {
	switch p.at(i) {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return i + 1
	case 'u':
		for j := range 4 {
			if strings.IndexByte("0123456789abcdefABCDEF", p.at(i+1+j)) < 0 {
				return bad
			}
		}
		return i + len("uXXXX")
	}
	return bad
}

func (p *parser) number(i int) int {
	if p.at(i) == '-' {
		i++
	}
	if p.at(i) == '0' {
		i++
	} else {
		i = p.digits(i)
	}
	if p.at(i) == '.' {
		i = p.digits(i + 1)
	}
	if c := p.at(i); c != 'e' && c != 'E' {
		return i
	}
	if c := p.at(i + 1); c == '+' || c == '-' {
		i++
	}
	return p.digits(i + 1)
}

func (p *parser) digits(start int) int {
	i := start
	for p.at(i)-'0' <= 9 {
		i++
	}
	if i == start {
		return bad
	}
	return i
}
