package record

import (
	"bytes"
	"hash/maphash"
	"slices"
)

// Set is records of any shape, numbered in their order of arrival.
type Set struct {
	N    int
	Keys Keys
	// Value returns the value of record i: bytes that it has at hand, or scratch
	// filled anew. It may have any length, and must not be changed.
	Value func(scratch *[]byte, i int) []byte
	// Sources, if not zero, says that so many ascending series take turns, in the
	// order of their keys. Such a set is put in order without sorting.
	Sources int
}

// AddFrom appends record i of s.
func (b *Batch) AddFrom(s *Set, i int) {
	start := len(b.arena)
	b.arena = s.Keys(b.arena, i)
	b.add(slices.Clip(b.arena[start:]), s.Value(&b.arena, i))
}

// Sorted returns the records of s in key order.
func (s *Set) Sorted() *Set {
	order := s.order()
	return &Set{
		N:     s.N,
		Keys:  func(dst []byte, i int) []byte { return s.Keys(dst, int(order[i])) },
		Value: func(scratch *[]byte, i int) []byte { return s.Value(scratch, int(order[i])) },
	}
}

func (s *Set) order() []uint32 {
	order := make([]uint32, 0, s.N)
	for source := range s.Sources {
		for i := source; i < s.N; i += s.Sources {
			order = append(order, uint32(i))
		}
	}
	if s.Sources > 0 {
		return order
	}
	return SortKeys(s.Keys, s.N).Arrival
}

// Index is keys in key order.
type Index struct {
	// Arrival holds the number of each key.
	Arrival []uint32
	packed  packed
}

// SortKeys returns the index of the first n keys.
func SortKeys(keys Keys, n int) *Index {
	x := &Index{Arrival: make([]uint32, n)}
	for i := range n {
		x.Arrival[i] = uint32(i)
		x.packed.bytes = keys(x.packed.bytes, i)
		x.packed.end()
	}
	slices.SortFunc(x.Arrival, func(a, b uint32) int { return bytes.Compare(x.packed.at(int(a)), x.packed.at(int(b))) })
	return x
}

// Key returns the key of a rank.
func (x *Index) Key(rank int) []byte { return x.packed.at(int(x.Arrival[rank])) }

// packed is many strings in memory that the collector need not scan.
type packed struct {
	bytes []byte
	ends  []int
}

// end makes a string of the bytes appended since the last one.
func (p *packed) end() { p.ends = append(p.ends, len(p.bytes)) }

func (p *packed) at(i int) []byte {
	start := 0
	if i > 0 {
		start = p.ends[i-1]
	}
	return p.bytes[start:p.ends[i]:p.ends[i]]
}

// Digest sums up records, in whatever order they come.
type Digest struct {
	Records, Bytes int64
	// Touched is the sum of a byte from each cache line of each value.
	Touched uint64
	// Hash depends on every byte, and on which key has which value.
	Hash uint64
}

var seed = maphash.MakeSeed()

// Touch is the cheap part of Add, for timed scans. It leaves Hash alone.
func (d *Digest) Touch(key, value []byte) {
	const cacheLine = 64
	d.Records++
	d.Bytes += int64(len(key) + len(value))
	for i := len(value) - 1; i >= 0; i -= cacheLine {
		d.Touched += uint64(value[i])
	}
}

// Add counts one record.
func (d *Digest) Add(key, value []byte) {
	d.Touch(key, value)
	d.Hash += Mix(Mix(maphash.Bytes(seed, key)) + maphash.Bytes(seed, value))
}

// Digest returns the digest of the first n records.
func (s *Set) Digest(n int) (d Digest) {
	var key, scratch []byte
	for i := range n {
		key, scratch = s.Keys(key[:0], i), scratch[:0]
		d.Add(key, s.Value(&scratch, i))
	}
	return d
}
