package text

import (
	"bytes"
	"fmt"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Bytes is the name of the encoding that takes every byte as it is.
const Bytes = "bytes"

const utf8Mark = "\xef\xbb\xbf"

// marks lists the byte-order marks. UTF-32 comes first, as its little-endian
// mark begins with that of UTF-16.
var marks = []struct {
	mark string
	enc  encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	{utf8Mark, unicode.UTF8},
}

// CheckEncoding says whether [NewReader] knows an encoding's name.
func CheckEncoding(name string) error {
	if strings.EqualFold(name, Bytes) {
		return nil
	}
	_, err := chooseEncoding(nil, name)
	return err
}

func chooseEncoding(head []byte, name string) (encoding.Encoding, error) {
	if err := refuseContainer(head); err != nil {
		return nil, err
	}
	for _, m := range marks {
		if bytes.HasPrefix(head, []byte(m.mark)) {
			return m.enc, nil
		}
	}
	if name == "" {
		return unmarkedEncoding(head), nil
	}
	enc, err := htmlindex.Get(name)
	if err != nil {
		return nil, fmt.Errorf("unknown encoding %q: try utf-8, utf-16le, windows-1252, shift_jis or %s", name, Bytes)
	}
	return enc, nil
}

// unmarkedEncoding spots UTF-16 by its zero bytes: in mostly Latin text they
// fill every other place, and UTF-8 text has none.
func unmarkedEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	most, few := len(head)/4, len(head)/50
	switch {
	case len(head)%2 == 1:
	case zeros[1] > most && zeros[0] <= few && !bytes.Contains(head, []byte("\x00\x00")) && bytes.Contains(head, []byte("\n\x00")):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case zeros[0] > most && zeros[1] <= few && !bytes.Contains(head, []byte("\x00\x00")) && bytes.Contains(head, []byte("\x00\n")):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return unicode.UTF8
}
