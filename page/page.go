// Package page is the bytes of a page: a chain of sorted runs of records, each run
// appended at one time. A newer run shadows older ones. The package does no I/O.
//
// It guarantees that:
//
//  1. [Append] only adds bytes, so every earlier length of a page is still a page.
//  2. A run is cut into blocks of a few KiB, and a record can be verified and decoded
//     from its own block alone. Keys are stored without the prefixes that they share.
//  3. The checksum runs on from block to block, starting from the page's place. So a
//     page that is stale, or was written to the wrong place, fails as a damaged one does.
//  4. Bad bytes give an error. They never cause a panic, a long loop or a large allocation.
//  5. Pages that earlier releases wrote stay readable, and can be appended to.
package page

import (
	"encoding/binary"
	"errors"
	"math"
	"unsafe"
)

const (
	// MinSize and MaxSize bound the size of a store's pages.
	MinSize, MaxSize = 256, 1 << 20
	// MaxKey and MaxValue bound the records that [Append] takes.
	MaxKey, MaxValue = 8 << 10, 16 << 10
)

// The ways in which a page can be damaged.
var (
	ErrMalformed = errors.New("malformed page")
	ErrChecksum  = errors.New("page checksum mismatch")
)

var le = binary.LittleEndian

// Seed returns the checksum of the empty page at an offset of a numbered file.
func Seed(file uint64, offset int64) uint32 {
	return uint32((file<<40 ^ uint64(offset)) * 0x9e3779b97f4a7c15 >> 32)
}

// Kind says what a record's value is.
type Kind byte

// The kinds of record. The zero Record has none of them.
const (
	Plain     Kind = 1 // the value as it was given
	Tombstone Kind = 2 // no value: the key is deleted
	Wrapped   Kind = 3 // a value in a form that the page's owner defines
	Tail      Kind = 4 // where in the file the value lies; only format version 1 wrote these
)

// Record is a key, a value and an age. It refers to their bytes, and does not own them.
type Record struct {
	// A rebuild holds a million records, so these are half the size of two slices.
	key, value *byte
	lengths    uint64 // of the value (32 bits) and the key (14), then shared (14) and the kind
	ageAndSize uint64
}

const (
	keyShift, sharedShift, kindShift = 32, 46, 60
	keyMask                          = 1<<14 - 1
)

// NewRecord returns a record of a key of at most [MaxKey] bytes. Its age is in the
// ticks of a clock of the caller's, and is kept to 1%.
func NewRecord(kind Kind, key, value []byte, age float32) Record {
	return Record{ageAndSize: uint64(len(key)+len(value)+formSize[whole])<<32 | uint64(math.Float32bits(age))}.With(kind, key, value)
}

// With returns a record that is as old and as large as r.
func (r Record) With(kind Kind, key, value []byte) Record {
	lengths := uint64(uint32(len(value))) | uint64(min(len(key), keyMask))<<keyShift | uint64(kind)<<kindShift
	return Record{unsafe.SliceData(key), unsafe.SliceData(value), lengths, r.ageAndSize}
}

// Kind returns what r's value is.
func (r Record) Kind() Kind { return Kind(r.lengths >> kindShift) }

// Key returns r's key.
func (r Record) Key() []byte { return unsafe.Slice(r.key, r.lengths>>keyShift&keyMask) }

// Value returns r's value as it is stored.
func (r Record) Value() []byte { return unsafe.Slice(r.value, uint32(r.lengths)) }

// Age returns r's age. Of records that were read, only those of [Block.Records] have one.
func (r Record) Age() float32 { return math.Float32frombits(uint32(r.ageAndSize)) }

// Size returns the bytes that r took where it was read, or was last given by [Measure] or [Append].
// That of a new record is about what it would take with its key stored whole.
func (r Record) Size() int { return int(r.ageAndSize >> 32) }

func (r *Record) setSize(n int) { r.ageAndSize = r.ageAndSize&math.MaxUint32 | uint64(n)<<32 }

// shared returns how much of r's key the record before it has, as noteShared found.
func (r Record) shared() int { return int(r.lengths >> sharedShift & keyMask) }

// An age is stored as a float of 6 exponent and 6 mantissa bits: 1+age.
const ageShift, ageBias, maxAge = 17, 127 << 6, 1<<12 - 1

func packAge(age float32) uint32 {
	return min((math.Float32bits(age+1)+1<<(ageShift-1))>>ageShift-ageBias, maxAge)
}

func unpackAge(code uint32) float32 { return math.Float32frombits((code+ageBias)<<ageShift) - 1 }
