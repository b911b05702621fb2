package records

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/lladb/db/tools/lldump/internal/jsondoc"
	"github.com/lladb/db/tools/lldump/internal/text"
)

const (
	base64Suffix = "_base64"
	// escapeSlack is how far past twice its length text may grow by its escapes. It
	// keeps a dump's row within maxDumpRow.
	escapeSlack = 1 << 10
)

// AppendField appends b as a JSON member: "name" if b is text, and else
// "name_base64". So a dump holds no control character, and is safe to print.
func AppendField(dst []byte, name string, b []byte) []byte {
	dst = append(append(dst, '"'), name...)
	if text.IsText(b) {
		if all := text.AppendJSON(append(dst, `":`...), b); len(all)-len(dst) <= 2*len(b)+escapeSlack {
			return all
		}
	}
	dst = append(dst, base64Suffix+`":"`...)
	return append(base64.StdEncoding.AppendEncode(dst, b), '"')
}

// parseDumped reads a row of a dump. It knows every field, so nothing is left out unseen.
func (d *documents) parseDumped(doc []byte) (rec Record, err error) {
	var deadline []byte
	for name, value := range d.stream.Members {
		field, decode := parseName(name)
		var slot *[]byte
		buf := new([]byte)
		switch field {
		case "key":
			slot = &rec.Key
		case "value":
			slot, buf = &rec.Value, &d.value
		case "deadline":
			slot = &deadline
		default:
			return rec, fmt.Errorf("the row is not a dump's, which has just a key and a value: name the key's field with --key%s", fieldsOf(doc))
		}
		switch {
		case *slot != nil:
			return rec, fmt.Errorf("the %s is given twice", field)
		case string(value) == "null" && field == "deadline":
			continue
		case string(value) == "null":
			return rec, fmt.Errorf("the %s is null", field)
		case field == "key" && isNested(value):
			return rec, errors.New("the key is not a string or a number: name the fields within it with --key")
		}
		if *slot, err = jsondoc.TextIn(buf, value); err == nil && decode != nil {
			*slot, err = decode([]byte{}, *slot)
		}
		if err != nil {
			return rec, fmt.Errorf("%s: %w", name, err)
		}
	}
	switch {
	case rec.Key == nil:
		return rec, errors.New("the row has no key")
	case rec.Value == nil:
		return rec, errors.New(`the row has no value: write "value":"" for an empty one`)
	case deadline != nil:
		rec.Deadline, err = ParseDeadline(string(deadline))
	}
	return rec, err
}

// parseName splits a member's name into the field and the decoder of its string, if any.
func parseName(name []byte) (field string, decode func(dst, src []byte) ([]byte, error)) {
	switch string(name) { // the usual ones, without a copy
	case "key":
		return "key", nil
	case "value":
		return "value", nil
	}
	lower := strings.ToLower(string(name))
	if field, ok := strings.CutSuffix(lower, base64Suffix); ok {
		return field, base64.StdEncoding.AppendDecode
	}
	if field, ok := strings.CutSuffix(lower, "_hex"); ok {
		return field, hex.AppendDecode
	}
	return lower, nil
}
