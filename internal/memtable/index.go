package memtable

import (
	"bytes"
	"hash/maphash"
	"sync/atomic"

	"github.com/lladb/db/internal/record"
)

// A slot is zero, or the bits below, 30 bits of a key's hash, and a 32-bit number.
const (
	usedBit = 1 << 63
	// With chainBit the number is that of the key's newest version. Without it, the
	// key has one record, and the number is its position.
	chainBit = 1 << 62
	hashBits = usedBit | (1<<30-1)<<32
)

var seed = maphash.MakeSeed()

func hashOf(key []byte) uint64 { return maphash.Bytes(seed, key)&hashBits | usedBit }

// version is one of several records of a key.
//
// Its jump passes 2^height-1 versions, in the pattern of the skew-binary numbers. So
// a version is added in constant time, and any older one is reached in logarithmic.
type version struct {
	pos        Pos
	prev, jump uint32 // the oldest version names itself
	height     uint32
}

// lookahead hashes keys in groups and touches their slots, so that the waits for those overlap.
type lookahead struct {
	hashes [16]uint64
	i, n   int
}

// next returns the hash of the first key of records, which follow those of the last call.
func (a *lookahead) next(t *Table, records []byte) uint64 {
	if a.i++; a.i < a.n {
		return a.hashes[a.i]
	}
	for a.i, a.n = 0, 0; a.n < len(a.hashes) && len(records) > 0; a.n++ {
		key, value, end := record.Bounds(records)
		a.hashes[a.n], records = hashOf(records[key:value]), records[end:]
	}
	slots := *t.slots.Load()
	for _, hash := range a.hashes[:a.n] {
		slots[hash>>32&uint64(len(slots)-1)].Load()
	}
	return a.hashes[0]
}

// index makes the record at pos the newest of its key.
func (t *Table) index(arena, key []byte, hash uint64, pos Pos) {
	slots := *t.slots.Load()
	if t.keys*4 >= len(slots)*3 {
		slots = t.growSlots(slots)
	}
	mask := uint64(len(slots) - 1)
	for i := hash >> 32 & mask; ; i = (i + 1) & mask {
		s := slots[i].Load()
		if s == 0 {
			t.keys++
			slots[i].Store(hash | uint64(pos))
			return
		}
		if s&hashBits != hash {
			continue
		}
		if old := record.First(arena[t.newest(s):]); bytes.Equal(old.Key(), key) {
			t.stats.Shadowed += int64(len(old))
			slots[i].Store(hash | chainBit | uint64(t.addVersion(s, pos)))
			return
		}
	}
}

// newest returns the position of the newest record of a slot's key.
func (t *Table) newest(slot uint64) Pos {
	if slot&chainBit == 0 {
		return Pos(slot)
	}
	return t.versions.load()[uint32(slot)].pos
}

func (t *Table) addVersion(slot uint64, pos Pos) uint32 {
	prev := uint32(slot)
	if slot&chainBit == 0 {
		prev = t.versions.n.Load()
		t.versions.push(version{pos: Pos(slot), prev: prev, jump: prev})
	}
	versions, v := t.versions.load(), version{pos, prev, prev, 1}
	if p := versions[prev]; p.height > 0 && p.height == versions[p.jump].height {
		v.jump, v.height = versions[p.jump].jump, p.height+1
	}
	return t.versions.push(v)
}

func (t *Table) growSlots(old []atomic.Uint64) []atomic.Uint64 {
	slots := make([]atomic.Uint64, 2*len(old))
	mask := uint64(len(slots) - 1)
	for j := range old {
		if s := old[j].Load(); s != 0 {
			i := s >> 32 & mask
			for slots[i].Load() != 0 {
				i = (i + 1) & mask
			}
			slots[i].Store(s)
		}
	}
	t.slots.Store(&slots)
	return slots
}

// find returns key's newest record before at and its position, or nil and 0.
func (t *Table) find(key []byte, at Pos) (record.Record, Pos) {
	slots := *t.slots.Load()
	hash, mask := hashOf(key), uint64(len(slots)-1)
	for i := hash >> 32 & mask; ; i = (i + 1) & mask {
		s := slots[i].Load()
		if s == 0 {
			return nil, 0
		}
		if s&hashBits != hash {
			continue
		}
		pos, arena := t.newest(s), *t.arena.Load()
		if !bytes.Equal(record.KeyOf(arena[pos:]), key) {
			continue
		}
		if pos >= at && s&chainBit != 0 {
			pos, _ = before(t.versions.load(), uint32(s), at)
		}
		if pos >= at {
			return nil, 0
		}
		return record.First(arena[pos:]), pos
	}
}

// before goes back from version i to the newest before at, or else to the oldest.
func before(versions []version, i uint32, at Pos) (pos Pos, steps int) {
	v := versions[i]
	for ; v.pos >= at && v.height > 0; steps++ {
		if far := versions[v.jump]; far.pos >= at {
			v = far
		} else {
			v = versions[v.prev]
		}
	}
	return v.pos, steps
}
