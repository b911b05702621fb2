package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"
)

// FuzzHeader reads any bytes as a header, as they are and with a good checksum.
func FuzzHeader(f *testing.F) {
	f.Add(sample.Encode())
	f.Add(sample.Encode()[:HeaderSize-4])
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, b := range [][]byte{data, binary.LittleEndian.AppendUint32(bytes.Clone(data), Checksum(0, data))} {
			h, err := ReadHeader(bytes.NewReader(b), "f")
			if err != nil && !errors.Is(err, ErrCorrupt) && !errors.Is(err, ErrNewer) {
				t.Fatal(err)
			}
			if again := h.Encode(); err == nil && (!bytes.Equal(again[:8], b[:8]) || !bytes.Equal(again[12:32], b[12:32])) {
				t.Fatalf("%x was read as %+v", b, h)
			}
		}
	})
}
