// Package page is the bytes of a page: a chain of sorted runs, each appended by
// one flush. A newer run shadows older ones.
//
// A run is a header (codec, record count, length, stamp), a fingerprint byte
// for each record, a table with each record's offset and age, the records, an
// end byte, and the page's running checksum.
//
// Nothing here trusts its input: bad bytes give ErrMalformed, never a panic.
// The package does no I/O.
package page

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
)

const (
	// MinSize and MaxSize bound a page's size. Offsets have offsetBits bits.
	MinSize = 256
	MaxSize = 1 << offsetBits
	// RunOverhead is what a run takes besides the Cost of its records.
	RunOverhead = headerSize + trailerSize
	// RecordOverhead is a record's fingerprint and table entry.
	RecordOverhead = 5

	offsetBits  = 20
	offsetMask  = MaxSize - 1
	headerSize  = 14
	trailerSize = 5
	codecPlain  = 1
	endByte     = 0xa5
)

// The ways in which a page can be damaged.
var (
	ErrMalformed = errors.New("malformed page")
	ErrChecksum  = errors.New("page checksum mismatch")
)

var le = binary.LittleEndian

// Hash is the hash of a key, for fingerprints and for an Index.
func Hash(key []byte) uint64 { return xxhash.Sum64(key) }

// Cost returns the bytes that r takes in a page.
func Cost(r record.Record) int { return len(r) + RecordOverhead }

// Seed returns the checksum of the empty page at an offset of an array file. It
// makes a page that was written to the wrong place fail its checksum.
func Seed(file uint64, offset int64) uint32 {
	return uint32((file<<40 ^ uint64(offset)) * 0x9e3779b97f4a7c15 >> 32)
}

// Item is a record and its age: the ticks of the store's clock since it was written.
type Item struct {
	Record record.Record
	Age    float32
}

// An age is stored as a float of 6 exponent and 6 mantissa bits: 1+age, to 1%.
const ageShift, ageBias, maxAge = 17, 127 << 6, 1<<12 - 1

func packAge(age float32) uint32 {
	return min((math.Float32bits(age+1)+1<<(ageShift-1))>>ageShift-ageBias, maxAge)
}

func unpackAge(code uint32) float32 { return math.Float32frombits((code+ageBias)<<ageShift) - 1 }

// AppendRun appends a run of items, which are in key order and as old as they
// say at stamp. sum is the page's checksum before the run, and the result after.
func AppendRun(dst []byte, sum uint32, stamp uint64, items []Item) ([]byte, uint32) {
	start, n := len(dst), len(items)
	dst = append(dst, make([]byte, headerSize+RecordOverhead*n)...)
	for _, it := range items {
		dst = append(dst, it.Record...)
	}
	dst = append(dst, endByte)
	run := dst[start:]
	le.PutUint32(run, codecPlain|uint32(n)<<8)
	le.PutUint16(run[4:], uint16(len(run)+4))
	le.PutUint64(run[6:], uint64(len(run)+4)>>16|stamp<<8)
	off := headerSize + RecordOverhead*n
	for i, it := range items {
		run[headerSize+i] = byte(Hash(record.KeyOf(run[off:])))
		le.PutUint32(run[headerSize+n+4*i:], uint32(off)|packAge(it.Age)<<offsetBits)
		off += len(it.Record)
	}
	sum = format.Checksum(sum, run)
	return le.AppendUint32(dst, sum), sum
}

// Run is one run of a page.
type Run struct {
	Start, End int // within the page
	Count      int
}

// RunAt returns the run that starts at offset start of p.
func RunAt(p []byte, start int) (Run, error) {
	if start+RunOverhead > len(p) {
		return Run{}, ErrMalformed
	}
	head := le.Uint64(p[start:])
	r := Run{start, start + int(head>>32&0xffffff), int(head >> 8 & 0xffffff)}
	if byte(head) != codecPlain || r.Count == 0 || r.End > len(p) ||
		r.End < start+RunOverhead+RecordOverhead*r.Count || p[r.End-trailerSize] != endByte {
		return Run{}, ErrMalformed
	}
	return r, nil
}

// Stamp returns the store's clock at the time r was written.
func (r Run) Stamp(p []byte) uint64 { return le.Uint64(p[r.Start+6:]) >> 8 }

// Offset returns where in p the i'th record of r starts.
func (r Run) Offset(p []byte, i int) uint32 { return uint32(r.Start) + r.entry(p, i)&offsetMask }

// Age returns the age of the i'th record of r at the run's stamp.
func (r Run) Age(p []byte, i int) float32 { return unpackAge(r.entry(p, i) >> offsetBits) }

func (r Run) entry(p []byte, i int) uint32 { return le.Uint32(p[r.Start+headerSize+r.Count+4*i:]) }

// Verify continues the page's checksum over r, and compares it with r's own.
func (r Run) Verify(p []byte, sum uint32) (uint32, error) {
	sum = format.Checksum(sum, p[r.Start:r.End-4])
	if sum != le.Uint32(p[r.End-4:]) {
		return 0, ErrChecksum
	}
	return sum, nil
}

// Verify checks that the runs of p from offset start on lead from the checksum
// sum to the checksum want.
func Verify(p []byte, start int, sum, want uint32) error {
	Touch(p[min(start, len(p)):])
	for start < len(p) {
		r, err := RunAt(p, start)
		if err != nil {
			return err
		}
		if sum, err = r.Verify(p, sum); err != nil {
			return err
		}
		start = r.End
	}
	if sum != want {
		return ErrChecksum
	}
	return nil
}

// RecordAt returns the record at an offset of p, or nil if there is none.
//
// The byte after a record is never zero. Testing it costs nothing, and catches a
// record whose end was zeroed after the page was verified, as by truncation.
func RecordAt(p []byte, off uint32) record.Record {
	if int(off) >= len(p) {
		return nil
	}
	b := p[off:]
	_, value, end := record.Bounds(b)
	if end == 0 || end == len(b) || b[end] == 0 {
		return nil
	}
	if kind := record.Kind(b[0]); kind >= record.Large && (kind != record.Large || end-value != record.RefSize) {
		return nil
	}
	return record.Record(b[:end:end])
}

// ShortPut is RecordAt for the commonest record, a Put with lengths of one byte each.
// If b starts with one, its key lies from 3 up to value. Otherwise end is 0.
func ShortPut(b []byte) (value, end int) {
	if len(b) < 4 || b[0] != byte(record.Put) || b[1]|b[2] >= 0x80 {
		return 0, 0
	}
	value = 3 + int(b[1])
	if end = value + int(b[2]); end >= len(b) || b[end] == 0 {
		return 0, 0
	}
	return value, end
}

// Search returns the newest record of key, or nil, from the page's bytes alone.
func Search(p, key []byte, hash uint64) (found record.Record, err error) {
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil {
			return nil, err
		}
		if start == 0 {
			Touch(p[r.End:])
		}
		prints := p[start+headerSize:][:r.Count]
		for i := 0; ; i++ {
			skip := bytes.IndexByte(prints[i:], byte(hash))
			if skip < 0 {
				break
			}
			i += skip
			rec := RecordAt(p, r.Offset(p, i))
			if rec == nil {
				return nil, ErrMalformed
			}
			if bytes.Equal(rec.Key(), key) {
				found = rec
				break
			}
		}
		start = r.End
	}
	return found, nil
}

// Touch pulls b into the processor's cache. Its loads overlap, where a walk from
// run to run would wait for each in turn. The result means nothing.
//
//go:noinline
func Touch(b []byte) (x byte) {
	for i := 0; i < len(b); i += 64 {
		x += b[i]
	}
	return x
}

// Ends returns the smallest and largest key that p has a record of.
func Ends(p []byte) (first, last []byte, err error) {
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil {
			return nil, nil, err
		}
		lo, hi := RecordAt(p, r.Offset(p, 0)), RecordAt(p, r.Offset(p, r.Count-1))
		if lo == nil || hi == nil {
			return nil, nil, ErrMalformed
		}
		if start == 0 || bytes.Compare(lo.Key(), first) < 0 {
			first = lo.Key()
		}
		if start == 0 || bytes.Compare(hi.Key(), last) > 0 {
			last = hi.Key()
		}
		start = r.End
	}
	return first, last, nil
}

// Audit checks what a checksum cannot: that each run's records are in order,
// lie where its table says, and have the right fingerprints.
func Audit(p []byte) error {
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil {
			return err
		}
		var prev []byte
		off := uint32(start + headerSize + RecordOverhead*r.Count)
		for i := range r.Count {
			rec := RecordAt(p, off)
			if rec == nil || r.Offset(p, i) != off || p[start+headerSize+i] != byte(Hash(rec.Key())) {
				return ErrMalformed
			}
			if i > 0 && bytes.Compare(prev, rec.Key()) >= 0 {
				return errors.New("keys out of order")
			}
			prev, off = rec.Key(), off+uint32(len(rec))
		}
		if int(off) != r.End-trailerSize {
			return ErrMalformed
		}
		start = r.End
	}
	return nil
}

// TouchRecords is Touch for the starts of the records at some offsets of p.
//
//go:noinline
func TouchRecords(p []byte, offsets []uint32) (x byte) {
	for _, off := range offsets {
		x += p[off] + p[min(int(off)+64, len(p)-1)] + p[min(int(off)+128, len(p)-1)]
	}
	return x
}

// Sweep is Touch for a long b. Processors read ahead only within 4 KiB, so it runs
// through all such blocks side by side.
//
//go:noinline
func Sweep(b []byte) (x byte) {
	for line := 0; line < 4096; line += 64 {
		for i := line; i < len(b); i += 4096 {
			x += b[i]
		}
	}
	return x
}
