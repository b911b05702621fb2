package record

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"math/bits"
	"slices"
)

// Plain is keys with the values of AppendValue.
func Plain(keys Keys, n int) *Set {
	return &Set{N: n, Keys: keys, Value: func(scratch *[]byte, i int) []byte {
		start := len(*scratch)
		*scratch = keys(*scratch, i)
		mid := len(*scratch)
		*scratch = AppendValue(*scratch, (*scratch)[start:], 0)
		return (*scratch)[mid:]
	}}
}

// Noise returns incompressible values of a size, which is a multiple of 8.
func Noise(size int) func(*[]byte, int) []byte {
	return func(scratch *[]byte, i int) []byte {
		start := len(*scratch)
		*scratch = slices.Grow(*scratch, size)[:start+size]
		value, x := (*scratch)[start:], Mix(Word(i))
		for at := 0; at < size; at += 8 {
			x += golden
			hi, lo := bits.Mul64(x, x^golden)
			binary.LittleEndian.PutUint64(value[at:], hi^lo)
		}
		return value
	}
}

// Hashed is incompressible values of a size under 32-byte hashes.
func Hashed(size, n int) *Set {
	return &Set{N: n, Value: Noise(size), Keys: func(dst []byte, i int) []byte {
		return FromWord(Random(dst, i), Word(^i))
	}}
}

// Docs is documents under random identifiers in hex, behind one prefix.
func Docs(c *Corpus, n int) *Set {
	return &Set{N: n, Value: c.value, Keys: func(dst []byte, i int) []byte {
		var id [KeySize]byte
		binary.BigEndian.PutUint64(id[:], Word(i))
		binary.BigEndian.PutUint64(id[8:], Word(^i))
		return hex.AppendEncode(append(dst, "tenant/0001/doc/"...), id[:])
	}}
}

// sourceNames returns n names of 37 bytes, in ascending order.
func sourceNames(n int) *packed {
	var names packed
	for i := range n {
		names.bytes = fmt.Appendf(names.bytes, "region-%02d/cluster-%03d/host-%05d/app/", i*8/n, i*200/n, i)
		names.end()
	}
	return &names
}

// EventKeys are a source's name and a time in microseconds. Each event comes from
// any of 1,000 sources, and there are 10,000 a second.
func EventKeys() Keys {
	const sources, apart = 1000, 100
	names := sourceNames(sources)
	return func(dst []byte, i int) []byte {
		w := Word(i)
		return binary.BigEndian.AppendUint64(append(dst, names.at(Below(w, sources))...), startTime*1000+uint64(i)*apart+w%apart)
	}
}

// Events is documents under EventKeys.
func Events(c *Corpus, n int) *Set { return &Set{N: n, Keys: EventKeys(), Value: c.value} }

// Metrics is 50,000 sources that each report a float every ten seconds, under
// their name and the time in milliseconds.
func Metrics(n int) *Set {
	const sources, apart = 50_000, 10_000
	names := sourceNames(sources)
	return &Set{
		N: n, Sources: sources,
		Keys: func(dst []byte, i int) []byte {
			return binary.BigEndian.AppendUint64(append(dst, names.at(i%sources)...), startTime+uint64(i/sources)*apart)
		},
		Value: func(scratch *[]byte, i int) []byte {
			percent := 100 * float64(Word(i)>>11) / (1 << 53)
			*scratch = binary.BigEndian.AppendUint64(*scratch, math.Float64bits(percent))
			return (*scratch)[len(*scratch)-8:]
		},
	}
}
