package value

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/lladb/db/internal/record"
)

const (
	// Values from MinSmall to MaxSmall bytes long are compressed against dictionaries.
	MinSmall, MaxSmall = 24, 4 << 10
	// MaxDictionary is the longest dictionary. With a value, it is within LZ4's reach.
	MaxDictionary = 1<<16 - 1 - MaxSmall

	dictionaryBits, valueBits = 15, 9 // of the two hash tables
	// Shorter matches than this save next to nothing, and slow the decoder.
	minMatch = 5
	// LZ4 wants a block to end in this many literals, and no match to start so near its end.
	lastLiterals, lastMatch = 5, 12
)

// Encoder compresses values against one dictionary, in LZ4's block format. It is safe for
// concurrent use.
//
// Libraries index the dictionary anew for each value, which takes longer than the value does.
type Encoder struct {
	dictionary []byte
	// Where some bytes with each hash lie. Matches of eight bytes are tried first.
	short, long [1 << dictionaryBits]uint16
}

func hashShort(word uint64) uint64 { return word << (64 - 8*minMatch) * 0x9e3779b97f4a7c15 }
func hashLong(word uint64) uint64  { return word * 0x9e3779b97f4a7c15 }

// Reset makes e an encoder for a dictionary of 8 to MaxDictionary bytes.
func (e *Encoder) Reset(dictionary []byte) {
	if e.dictionary != nil {
		*e = Encoder{}
	}
	e.dictionary = dictionary
	for i := len(dictionary) - 8; i >= 0; i-- { // the earliest place wins, since it leaves a match most room
		word := binary.LittleEndian.Uint64(dictionary[i:])
		e.short[hashShort(word)>>(64-dictionaryBits)] = uint16(i)
		e.long[hashLong(word)>>(64-dictionaryBits)] = uint16(i)
	}
}

// Dictionary returns the dictionary.
func (e *Encoder) Dictionary() []byte { return e.dictionary }

// Append appends the block for a value of at most MaxSmall bytes.
func (e *Encoder) Append(dst, value []byte) []byte {
	le, dict := binary.LittleEndian, e.dictionary
	dst = slices.Grow(dst, len(value)+len(value)/128+32)
	var seen [1 << valueBits]uint16 // the same as e.short, for the value itself
	done, limit := 0, len(value)-lastLiterals
	for i, misses := 0, 0; i <= len(value)-lastMatch; {
		word := le.Uint64(value[i:])
		hash := hashShort(word)
		slot := &seen[hash>>(64-valueBits)]
		own := int(*slot)
		*slot = uint16(i)

		from, at, distance := dict, int(e.long[hashLong(word)>>(64-dictionaryBits)]), len(dict)+i
		differ := le.Uint64(dict[at:]) ^ word
		if differ != 0 {
			if from, at, distance, differ = value, own, i, le.Uint64(value[own:])^word; own == i || differ<<(64-8*minMatch) != 0 {
				from, at, distance = dict, int(e.short[hash>>(64-dictionaryBits)]), len(dict)+i
				differ = le.Uint64(dict[at:]) ^ word
			}
		}
		if differ<<(64-8*minMatch) != 0 {
			misses++
			i += 1 + misses>>5
			continue
		}
		n := bits.TrailingZeros64(differ) / 8
		if distance -= at; n == 8 && i+8 < limit {
			n += record.Shared(from[at+8:], value[i+8:limit])
		}
		end := min(i+n, limit)
		for i > done && at > 0 && from[at-1] == value[i-1] {
			i, at = i-1, at-1
		}
		dst = appendSequence(dst, value[done:i], distance, end-i)
		i, done, misses = end, end, 0
	}
	return appendSequence(dst, value[done:], 0, 0)
}

// appendSequence appends literals, and a match unless its length is 0.
func appendSequence(dst, literals []byte, distance, length int) []byte {
	const more, leastMatch = 15, 4
	extra := max(length-leastMatch, 0)
	if dst = append(dst, byte(min(len(literals), more)<<4|min(extra, more))); len(literals) >= more {
		dst = appendLength(dst, len(literals)-more)
	}
	if dst = append(dst, literals...); length == 0 {
		return dst
	}
	if dst = append(dst, byte(distance), byte(distance>>8)); extra >= more {
		dst = appendLength(dst, extra-more)
	}
	return dst
}

func appendLength(dst []byte, n int) []byte {
	for ; n >= 0xff; n -= 0xff {
		dst = append(dst, 0xff)
	}
	return append(dst, byte(n))
}
