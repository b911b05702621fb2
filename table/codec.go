package table

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// Codec turns a table's values into bytes and back. Its functions may be called from
// several goroutines at once.
type Codec[V any] struct {
	// Name is kept in the catalog, and tells tools how to show the values. This
	// package's are "msgpack", "json" and "raw".
	Name   string
	Encode func(V) ([]byte, error)
	// Decode may keep the bytes.
	Decode func([]byte) (V, error)
}

// Msgpack is the codec that [New] chooses. It stores a struct's exported fields by name,
// so fields may come and go. Msgpack[any] decodes a value whose Go type is not known.
func Msgpack[V any]() Codec[V] {
	encode := func(v V) ([]byte, error) {
		data, err := msgpack.Marshal(&v) // by address, so that methods on *V are found
		if err == nil {
			err = checkMsgpack(data)
		}
		return data, err
	}
	decode := func(data []byte) (v V, err error) {
		defer func() { // the library panics on some values that do not suit V
			if p := recover(); p != nil {
				err = fmt.Errorf("msgpack: %v", p)
			}
		}()
		if err = checkMsgpack(data); err == nil {
			err = msgpack.Unmarshal(data, &v)
		}
		return v, err
	}
	return Codec[V]{"msgpack", encode, decode}
}

// JSON stores values as [encoding/json] does.
func JSON[V any]() Codec[V] {
	encode := func(v V) ([]byte, error) { return json.Marshal(&v) }
	decode := func(data []byte) (v V, err error) {
		err = json.Unmarshal(data, &v)
		return v, err
	}
	return Codec[V]{"json", encode, decode}
}

// Raw stores bytes as they are.
func Raw() Codec[[]byte] {
	same := func(data []byte) ([]byte, error) { return data, nil }
	return Codec[[]byte]{"raw", same, same}
}

// maxDepth is how deep a value may nest, as in encoding/json.
const maxDepth = 10_000

// checkMsgpack makes sure that data is one whole value. The library believes any length
// and follows any depth, so five stray bytes could take all of the memory.
func checkMsgpack(data []byte) error {
	if end := skipMsgpack(data, 0, 1, maxDepth); end != len(data) {
		return errors.New("not one msgpack value, or one nested too deeply")
	}
	return nil
}

// skipMsgpack returns where the count values that start at data[at] end, or -1.
func skipMsgpack(data []byte, at int, count uint64, depth int) int {
	for ; count > 0; count-- {
		if at < 0 || at >= len(data) || depth < 0 {
			return -1
		}
		form := msgpackForms[data[at]]
		at++
		if int(form.lengthBytes) > len(data)-at {
			return -1
		}
		length := uint64(form.length)
		for range form.lengthBytes {
			length = length<<8 | uint64(data[at])
			at++
		}
		if form.members > 0 {
			at = skipMsgpack(data, at, length*uint64(form.members), depth-1)
		} else if length += uint64(form.extra); length <= uint64(len(data)-at) {
			at += int(length)
		} else {
			return -1
		}
	}
	return at
}

// msgpackForm says what follows the first byte of a value. Its length is fixed, or comes
// next. That counts bytes, beside the extra ones, or else entries of so many members.
type msgpackForm struct{ length, lengthBytes, extra, members uint8 }

var msgpackForms = func() (forms [256]msgpackForm) {
	for n := range uint8(16) {
		forms[msgpcode.FixedMapLow+n] = msgpackForm{length: n, members: 2}
		forms[msgpcode.FixedArrayLow+n] = msgpackForm{length: n, members: 1}
		forms[msgpcode.FixedStrLow+n].length = n
		forms[msgpcode.FixedStrLow+16+n].length = 16 + n
	}
	for n := range uint8(5) { // each code of a family is twice as wide as the one before
		width := uint8(1) << n
		forms[msgpcode.FixExt1+n] = msgpackForm{length: width, extra: 1}
		if n < 4 {
			forms[msgpcode.Uint8+n].length = width
			forms[msgpcode.Int8+n].length = width
		}
		if n < 3 {
			forms[msgpcode.Bin8+n].lengthBytes = width
			forms[msgpcode.Str8+n].lengthBytes = width
			forms[msgpcode.Ext8+n] = msgpackForm{lengthBytes: width, extra: 1}
		}
		if n < 2 {
			forms[msgpcode.Float+n].length = 4 * width
			forms[msgpcode.Array16+n] = msgpackForm{lengthBytes: 2 * width, members: 1}
			forms[msgpcode.Map16+n] = msgpackForm{lengthBytes: 2 * width, members: 2}
		}
	}
	return forms
}()
