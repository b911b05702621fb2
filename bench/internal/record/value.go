// Package record makes the benchmark's keys and values, and checks what an
// engine gives back. A key is a pure function of its number, and a value of that
// number or of its key and a version, so nothing has to be remembered in order to verify a read.
package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
)

// ValueSize is the length of the values that AppendValue makes.
const ValueSize = 100

// golden is odd, and its multiples spread evenly over the 64-bit numbers.
const golden = 0x9e3779b97f4a7c15

// Mix scrambles x. It is one to one, so distinct numbers give distinct keys.
func Mix(x uint64) uint64 {
	x = (x + 1) * golden
	x = (x ^ x>>32) * golden
	x = (x ^ x>>29) * golden
	return x ^ x>>32
}

// Below maps the random number x onto [0, n).
func Below(x uint64, n int) int {
	hi, _ := bits.Mul64(x, uint64(n))
	return int(hi)
}

// tag is the first word of key's value. Keys are at least 8 bytes long.
func tag(key []byte) uint64 {
	return binary.BigEndian.Uint64(key)*golden + binary.BigEndian.Uint64(key[len(key)-8:])
}

// AppendValue appends the incompressible value that key has at a version.
func AppendValue(dst, key []byte, version uint32) []byte {
	x := tag(key)
	dst = binary.LittleEndian.AppendUint64(dst, x)
	dst = binary.LittleEndian.AppendUint32(dst, version^uint32(x>>32))
	// The rest depends on all of the key, or keys that are alike would share bytes
	// that a dictionary could find.
	x = Mix(x ^ uint64(version)<<32)
	for i := 0; i+8 < len(key); i += 8 {
		x = Mix(x + binary.LittleEndian.Uint64(key[i:]))
	}
	for range (ValueSize - 12) / 8 {
		x += golden
		hi, lo := bits.Mul64(x, x^golden)
		dst = binary.LittleEndian.AppendUint64(dst, hi^lo)
	}
	return dst
}

// Belongs is the cheap check of timed loops: value has the right size and was
// written for key.
func Belongs(key, value []byte) bool {
	return len(value) == ValueSize && binary.LittleEndian.Uint64(value) == tag(key)
}

// Version checks every byte of key's value, and returns its version.
func Version(key, value []byte) (uint32, error) {
	if len(key) >= 8 && Belongs(key, value) {
		var buf [ValueSize]byte
		version := binary.LittleEndian.Uint32(value[8:]) ^ uint32(tag(key)>>32)
		if bytes.Equal(value, AppendValue(buf[:0], key, version)) {
			return version, nil
		}
	}
	return 0, fmt.Errorf("key %x has the wrong value %x", key, value)
}

// Tally sums up a scan. It reads from every key and every value, and is small
// enough to be inlined in an engine's loop.
type Tally struct {
	// Records counts the records seen.
	Records int
	// Hash depends on the first 8 bytes of each key, and on their order.
	Hash uint64
	// Stray is nonzero if some value was not its key's.
	Stray uint64
}

// Add counts one record.
func (t *Tally) Add(key, value []byte) {
	t.Records++
	t.Hash = t.Hash*golden + binary.BigEndian.Uint64(key)
	t.Stray |= binary.LittleEndian.Uint64(value) ^ tag(key)
}

// TallyOf returns the Tally of a scan over the keys that FromWord makes of words.
func TallyOf(words []uint64, reverse bool) Tally {
	t := Tally{Records: len(words)}
	for i, w := range words {
		if reverse {
			w = words[len(words)-1-i]
		}
		t.Hash = t.Hash*golden + w
	}
	return t
}

// Batch is records to be committed together. Its zero value is empty.
type Batch struct {
	Keys, Values [][]byte
	// Bytes is the length of them all.
	Bytes int
	arena []byte
}

// Add appends key number i at a version.
func (b *Batch) Add(keys Keys, i int, version uint32) {
	start := len(b.arena)
	b.arena = keys(b.arena, i)
	mid := len(b.arena)
	b.arena = AppendValue(b.arena, b.arena[start:], version)
	b.add(b.arena[start:mid:mid], b.arena[mid:len(b.arena):len(b.arena)])
}

func (b *Batch) add(key, value []byte) {
	b.Keys, b.Values = append(b.Keys, key), append(b.Values, value)
	b.Bytes += len(key) + len(value)
}

// Reset empties b and keeps its memory.
func (b *Batch) Reset() {
	b.Keys, b.Values, b.Bytes, b.arena = b.Keys[:0], b.Values[:0], 0, b.arena[:0]
}
