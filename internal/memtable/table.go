// Package memtable holds recent writes in memory until a flush.
//
// A table is an append-only arena of records, so a position in the arena names
// a moment, and a snapshot is one integer. A hash table serves lookups. Key
// order is worked out only when someone asks for it, as a few sorted layers.
//
// One goroutine at a time may Apply. Any number may read meanwhile.
package memtable

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/record"
)

// Pos is a position in a table. A reader at a position sees the writes before it.
type Pos = uint32

const (
	// Each record in the arena follows a link: the position of the key's previous
	// record, or 0.
	linkSize = 4
	// entryOverhead is what a record takes besides the arena: its hash slot, and
	// its place in the sort.
	entryOverhead = 24
)

var seed = maphash.MakeSeed()

// Stats count what a table holds.
type Stats struct {
	Entries   int64
	Deletes   int64
	Ranges    int64
	UserBytes int64 // keys and values
	Shadowed  int64 // bytes of records that later ones replaced
}

// Table is a memtable.
type Table struct {
	// Both grow by being copied. A reader loads them after it learns its position,
	// and so finds everything before that position in them.
	arena atomic.Pointer[[]byte]
	slots atomic.Pointer[[]atomic.Uint64] // 32 bits of hash, then the position of the key's newest record

	visible   atomic.Uint32
	lastRange atomic.Uint32 // the position of the newest range delete
	entries   atomic.Int64  // copies of stats, for other goroutines
	userBytes atomic.Int64

	sortMu sync.Mutex // serialises the making of layers
	sorted atomic.Pointer[[]*Layer]
	// late has the layers of the last few readers that sorted had passed, so that an
	// old snapshot does not sort again at each read.
	late     [8]atomic.Pointer[[]*Layer]
	nextLate int // guarded by sortMu

	rangeMu sync.Mutex
	ranges  []Pos // of the range deletes; guarded by rangeMu

	// The writer's own.
	limit int // the size at which the table is likely to be sealed
	end   Pos
	keys  int
	stats Stats
}

// New returns an empty table. If like is not nil, it starts with the room that like needed.
func New(like *Table, limit int) *Table {
	arenaSize, slotCount := 256, 16
	if like != nil {
		arenaSize = max(arenaSize, min(int(like.end)+int(like.end)/8, limit))
		for slotCount*3 < like.keys*4 && slotCount*8 < limit {
			slotCount *= 2
		}
	}
	t := &Table{limit: limit}
	arena, slots := make([]byte, arenaSize), make([]atomic.Uint64, slotCount)
	t.arena.Store(&arena)
	t.slots.Store(&slots)
	t.sorted.Store(new([]*Layer))
	return t
}

// Apply adds a valid batch of records, and returns the position after them.
// They are not visible until that position is published.
func (t *Table) Apply(batch []byte) Pos {
	arena := *t.arena.Load()
	for len(batch) > 0 {
		key, value, end := record.Bounds(batch)
		pos := t.end + linkSize
		if need := int(pos) + end; need > len(arena) {
			arena = t.growArena(need + len(batch) - end)
		}
		copy(arena[pos:], batch[:end])
		t.end = pos + Pos(end)
		switch record.Kind(batch[0]) {
		case record.Delete:
			t.stats.Deletes++
			fallthrough
		case record.Put:
			t.link(arena, batch[key:value], pos)
		default:
			t.stats.Ranges++
			t.rangeMu.Lock()
			t.ranges = append(t.ranges, pos)
			t.rangeMu.Unlock()
			t.lastRange.Store(pos)
		}
		t.stats.Entries++
		t.stats.UserBytes += int64(end - key)
		batch = batch[end:]
	}
	t.entries.Store(t.stats.Entries)
	t.userBytes.Store(t.stats.UserBytes)
	return t.end
}

func (t *Table) growArena(need int) []byte {
	old := *t.arena.Load()
	// Fresh memory is slow to touch, so a table that is filling up grows in few steps.
	size := min(4*len(old), t.limit)
	if size < need {
		size = max(need, len(old)+min(len(old), max(4<<20, len(old)/4)))
	}
	arena := make([]byte, size)
	copy(arena, old[:t.end])
	t.arena.Store(&arena)
	return arena
}

func hashOf(key []byte) uint64 { return maphash.Bytes(seed, key) &^ (1<<32 - 1) }

// link makes the record at pos the newest of its key.
func (t *Table) link(arena, key []byte, pos Pos) {
	slots := *t.slots.Load()
	if t.keys*4 >= len(slots)*3 {
		slots = t.growSlots(slots)
	}
	hash, mask := hashOf(key), uint64(len(slots)-1)
	for i := hash >> 32 & mask; ; i = (i + 1) & mask {
		s := slots[i].Load()
		if s == 0 {
			t.keys++
		} else if s>>32 == hash>>32 && bytes.Equal(record.KeyOf(arena[Pos(s):]), key) {
			binary.LittleEndian.PutUint32(arena[pos-linkSize:], Pos(s))
			t.stats.Shadowed += int64(len(record.First(arena[Pos(s):])))
		} else {
			continue
		}
		slots[i].Store(hash | uint64(pos))
		return
	}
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

// Publish makes the writes before pos visible. Calls may come in any order.
func (t *Table) Publish(pos Pos) {
	for old := t.visible.Load(); old < pos && !t.visible.CompareAndSwap(old, pos); {
		old = t.visible.Load()
	}
}

// Visible returns the highest position published.
func (t *Table) Visible() Pos { return t.visible.Load() }

// End returns the position after the last write. Only the writer may call it.
func (t *Table) End() Pos { return t.end }

// Stats counts all writes. Only the writer may call it.
func (t *Table) Stats() Stats { return t.stats }

// Size returns the memory that the writes take. Only the writer may call it.
func (t *Table) Size() int64 { return int64(t.end) + entryOverhead*t.stats.Entries }

// Written returns the number of writes, and the bytes of their keys and values.
func (t *Table) Written() (entries, userBytes int64) { return t.entries.Load(), t.userBytes.Load() }

// tombstone is what Get returns for a key that a range delete covers.
var tombstone = record.Record(record.Append(nil, record.Delete, nil, nil))

// Get returns the Put or Delete that decides key at a position, or nil.
func (t *Table) Get(key []byte, at Pos) record.Record {
	if at == 0 {
		return nil
	}
	arena, pos := t.find(key, at)
	if t.lastRange.Load() > pos {
		// A range delete may be newer than the record. Only the layers can tell.
		for _, l := range t.Layers(at) {
			if pos < l.to && l.Deleted.Holds(key) && l.Get(key) == nil {
				return tombstone
			}
		}
	}
	if pos == 0 {
		return nil
	}
	return record.First(arena[pos:])
}

// find returns the position of key's newest record before at, or 0.
func (t *Table) find(key []byte, at Pos) ([]byte, Pos) {
	slots := *t.slots.Load()
	hash, mask := hashOf(key), uint64(len(slots)-1)
	for i := hash >> 32 & mask; ; i = (i + 1) & mask {
		s := slots[i].Load()
		if s == 0 {
			return nil, 0
		}
		if s>>32 != hash>>32 {
			continue
		}
		if arena, pos := *t.arena.Load(), Pos(s); bytes.Equal(record.KeyOf(arena[pos:]), key) {
			for pos >= at {
				pos = binary.LittleEndian.Uint32(arena[pos-linkSize:])
			}
			return arena, pos
		}
	}
}

// Records yields the writes before a position, in the order they were made.
func (t *Table) Records(at Pos) iter.Seq[record.Record] {
	return func(yield func(record.Record) bool) {
		arena := *t.arena.Load()
		for pos := Pos(linkSize); pos < at; {
			r := record.First(arena[pos:])
			if !yield(r) {
				return
			}
			pos += Pos(len(r)) + linkSize
		}
	}
}
