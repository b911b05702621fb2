package records

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/lladb/db/tools/lldump/internal/keys"
	"github.com/lladb/db/tools/lldump/internal/text"
)

// keyField is a column or a field that gives the key, or a part of it.
type keyField struct {
	name string
	kind keys.Kind // empty unless it was asked for
}

// keyReadings returns what the arguments of --key may mean, the most literal first:
// a column may well be named "a,b" or "a:int".
func keyReadings(args []string) [][]keyField {
	if len(args) == 0 {
		args = []string{"key"}
	}
	var literal, typed, parted []keyField
	for _, arg := range args {
		literal, typed = append(literal, keyField{name: arg}), append(typed, parseKeyField(arg))
		for part := range strings.SplitSeq(arg, ",") {
			parted = append(parted, parseKeyField(strings.TrimSpace(part)))
		}
	}
	return slices.CompactFunc([][]keyField{literal, typed, parted}, slices.Equal)
}

func parseKeyField(arg string) keyField {
	if i := strings.LastIndexByte(arg, ':'); i >= 0 {
		if kind, ok := keys.ParseKind(arg[i+1:]); ok {
			return keyField{arg[:i], kind}
		}
	}
	return keyField{name: arg}
}

// splitKeyFields returns the least literal reading of --key.
func splitKeyFields(args []string) []keyField {
	readings := keyReadings(args)
	return readings[len(readings)-1]
}

// keyBuilder makes a key of its parts.
type keyBuilder struct {
	hex       bool
	separator []byte
	buf       []byte
}

// join returns the key whose parts part gives. One untyped part is the key as it is.
// Any other key is in the encoding of package table, unless there is a separator.
func (b *keyBuilder) join(fields []keyField, part func(i int) ([]byte, error)) ([]byte, error) {
	b.buf = b.buf[:0]
	for i, f := range fields {
		p, err := part(i)
		if err == nil && b.hex && f.kind == "" {
			p, err = decodeHex(p)
		}
		switch last := i == len(fields)-1; {
		case err != nil || len(fields) == 1 && f.kind == "":
			return p, err
		case len(b.separator) == 0:
			if b.buf, err = f.kind.Append(b.buf, p); err != nil {
				return nil, fmt.Errorf("the key %q: %w", f.name, err)
			}
		case last:
			b.buf = append(b.buf, p...)
		default:
			start := len(b.buf)
			// Else two different rows could get one key.
			if b.buf = append(append(b.buf, p...), b.separator...); bytes.Index(b.buf[start:], b.separator) < len(p) {
				return nil, fmt.Errorf("the key's part %s holds the separator %q: choose another, or none", text.Excerpt(p), b.separator)
			}
		}
	}
	return b.buf, nil
}

func decodeHex(digits []byte) ([]byte, error) {
	key, err := hex.AppendDecode(nil, bytes.TrimPrefix(digits, []byte("0x")))
	if err != nil {
		return nil, fmt.Errorf("the key %s is not hexadecimal, two digits a byte", text.Excerpt(digits))
	}
	return key, nil
}
