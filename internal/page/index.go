package page

import (
	"bytes"
	"sync/atomic"

	"github.com/lladb/db/internal/record"
)

// Tally sums live records.
type Tally struct {
	Count int32
	Bytes int32 // their Cost
	Large int64 // the length of their large values
}

// Add counts r in, or out if sign is -1. Tombstones and nil count for nothing.
func (t *Tally) Add(r record.Record, sign int32) {
	if r == nil || r.Kind() == record.Delete {
		return
	}
	t.Count += sign
	t.Bytes += sign * int32(Cost(r))
	if r.Kind() == record.Large {
		t.Large += int64(sign) * int64(r.Ref().Length)
	}
}

// Index is the directory that point lookups use: a hash table of the offsets of
// all of a page's records, shadowed ones too.
//
// A page only grows, so one Index serves all its versions. One goroutine may
// Extend it while others Find, since each reader passes the page as it knows it
// and entries past that length are ignored.
type Index struct {
	slots   []atomic.Uint32 // 12 bits of hash, then the offset; linear probing
	covered atomic.Uint32
	entries int32 // the extender's own
}

// NewIndex indexes p, a page that may grow to size bytes, and tallies it.
func NewIndex(p []byte, size int) (*Index, Tally, error) {
	Touch(p)
	n := 0
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil {
			return nil, Tally{}, err
		}
		n, start = n+r.Count, r.End
	}
	// Leave room for the page to double, or to fill if that comes first.
	room := min(2*n, int(int64(n)*int64(size)/int64(max(len(p), 1))))
	x := &Index{slots: make([]atomic.Uint32, max(room, n)*4/3+8)}
	var live Tally
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil || int(x.entries)+r.Count > n {
			return nil, Tally{}, ErrMalformed
		}
		for i := range r.Count {
			off := r.Offset(p, i)
			rec := RecordAt(p, off)
			if rec == nil {
				return nil, Tally{}, ErrMalformed
			}
			hash := Hash(rec.Key())
			if x.add(hash, off) && start > 0 {
				old, err := x.Find(p[:start], rec.Key(), hash)
				if err != nil {
					return nil, Tally{}, err
				}
				live.Add(old, -1)
			}
			live.Add(rec, 1)
		}
		start = r.End
	}
	x.covered.Store(uint32(len(p)))
	return x, live, nil
}

// Covered returns the length of the page that x indexes.
func (x *Index) Covered() uint32 { return x.covered.Load() }

// Size returns the memory that x takes.
func (x *Index) Size() int { return 4*len(x.slots) + 48 }

// Extend indexes a run of items appended at Covered. It reports false, changing
// nothing, if x has no room for them.
func (x *Index) Extend(items []Item) bool {
	if int(x.entries)+len(items) > len(x.slots)*4/5 {
		return false
	}
	off := x.Covered() + uint32(headerSize+RecordOverhead*len(items))
	for _, it := range items {
		x.add(Hash(it.Record.Key()), off)
		off += uint32(len(it.Record))
	}
	x.covered.Store(off + trailerSize)
	return true
}

func (x *Index) home(hash uint64) (slot int, tag uint32) {
	return int(hash >> 32 * uint64(len(x.slots)) >> 32), uint32(hash) &^ offsetMask
}

// add reports whether the key may have been there already.
func (x *Index) add(hash uint64, off uint32) (seen bool) {
	i, tag := x.home(hash)
	for e := x.slots[i].Load(); e != 0; e = x.slots[i].Load() {
		seen = seen || e&^offsetMask == tag
		if i++; i == len(x.slots) {
			i = 0
		}
	}
	x.slots[i].Store(tag | off)
	x.entries++
	return seen
}

// Find returns the newest record of key in p, or nil. p is at most Covered long.
func (x *Index) Find(p, key []byte, hash uint64) (record.Record, error) {
	home, tag := x.home(hash)
	slots := x.slots
	// Matches are tried from the highest offset down. Their order in the probe
	// will not do, since another key with the same tag may have another home.
	for limit := uint32(len(p)); ; {
		var off uint32
		for i := home; ; {
			e := slots[i].Load()
			if e == 0 {
				break
			}
			if e ^= tag; e < limit {
				off = max(off, e)
			}
			if i++; i == len(slots) {
				i = 0
			}
		}
		if off == 0 {
			return nil, nil
		}
		Touch(p[off:min(int(off)+192, len(p))])
		rec := RecordAt(p, off)
		if rec == nil {
			return nil, ErrMalformed
		}
		if bytes.Equal(rec.Key(), key) {
			return rec, nil
		}
		limit = off
	}
}
