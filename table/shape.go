package table

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
)

// shape is the kinds of a key's parts, by the names that the catalog stores. It is nil
// for a []any, which may hold any key.
type shape []string

func shapeOf(t reflect.Type) (shape, error) {
	if t == partsType {
		return nil, nil
	}
	s, err := shape(nil).with(t)
	if err == nil && len(s) == 0 {
		err = fmt.Errorf("a %s cannot be a key: it has no fields", t)
	}
	return s, err
}

// with appends the parts of t.
func (s shape) with(t reflect.Type) (_ shape, err error) {
	switch zero := reflect.Zero(t); {
	case zero.CanInt() || zero.CanUint():
		return append(s, "int"), nil
	case zero.CanFloat():
		return append(s, "float"), nil
	case t.Kind() == reflect.Bool:
		return append(s, "bool"), nil
	case t.Kind() == reflect.String:
		return append(s, "string"), nil
	case isBytes(t):
		return append(s, "bytes"), nil
	case t == timeType:
		return append(s, "time"), nil
	case t.Kind() != reflect.Struct:
		return nil, errNotPart(t)
	}
	for i := 0; i < t.NumField() && err == nil; i++ {
		if !t.Field(i).IsExported() {
			return nil, errUnexported(t, i)
		}
		s, err = s.with(t.Field(i).Type)
	}
	return s, err
}

func (s shape) agrees(other shape) bool { return s == nil || other == nil || slices.Equal(s, other) }

// after returns what is left of s after an encoded key, which must be how s starts.
func (s shape) after(key []byte) (shape, error) {
	if s == nil {
		return nil, nil
	}
	parts, err := ParseKey(key)
	var given shape
	for _, part := range parts {
		given, _ = given.with(reflect.TypeOf(part)) // ParseKey gives only parts
	}
	if err == nil && !slices.Equal(given, s[:min(len(given), len(s))]) {
		err = fmt.Errorf("got the parts %v where the key has %v", given, s)
	}
	if err != nil {
		return nil, err
	}
	return s[len(given):], nil
}

// decodeKey is the inverse of AppendKey, for a K that has a shape or is []any.
func decodeKey[K any](encoded []byte) (key K, err error) {
	if parts, ok := any(&key).(*[]any); ok {
		*parts, err = ParseKey(encoded)
		return key, err
	}
	rest, err := setValue(reflect.ValueOf(&key).Elem(), encoded)
	if err == nil && len(rest) > 0 {
		err = errors.New("the key has too many parts")
	}
	return key, err
}

// setValue fills v from the first parts of key.
func setValue(v reflect.Value, key []byte) (rest []byte, err error) {
	if v.Kind() == reflect.Struct && v.Type() != timeType {
		for i := 0; i < v.NumField() && err == nil; i++ {
			key, err = setValue(v.Field(i), key)
		}
		return key, err
	}
	part, rest, err := cutPart(key)
	if err == nil && !setPart(v, reflect.ValueOf(part)) {
		err = fmt.Errorf("the key's part %#v does not fit a %s", part, v.Type())
	}
	return rest, err
}

// setPart reports whether v could take part with nothing lost.
func setPart(v, part reflect.Value) bool {
	switch {
	case part.CanInt() && v.CanInt() && !v.OverflowInt(part.Int()):
		v.SetInt(part.Int())
	case part.CanInt() && v.CanUint() && part.Int() >= 0 && !v.OverflowUint(uint64(part.Int())):
		v.SetUint(uint64(part.Int()))
	case part.CanUint() && v.CanUint() && !v.OverflowUint(part.Uint()):
		v.SetUint(part.Uint())
	case part.CanFloat() && v.CanFloat():
		v.SetFloat(part.Float())
		return orderedBits(v.Float()) == orderedBits(part.Float())
	case part.Kind() == reflect.Slice && v.Kind() == reflect.Slice:
		v.SetBytes(part.Bytes())
	case part.Kind() == reflect.Slice && v.Kind() == reflect.Array && v.Len() == part.Len():
		copy(v.Bytes(), part.Bytes())
	case !part.CanInt() && !part.CanUint() && part.Kind() == v.Kind(): // a bool, string or time
		v.Set(part.Convert(v.Type()))
	default:
		return false
	}
	return true
}
