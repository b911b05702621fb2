package learned

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/lladb/db/layout"
)

// maxCapacity keeps every label within 31 bits.
const maxCapacity = math.MaxInt32 / slotsPerRank

// List is a LearnedLLA in memory. It keeps keys in order in an array of six
// slots for each key of its capacity; a key's label is its slot. Keys may
// repeat, and equal keys stand in any order.
//
// Its life is cut into epochs. A deleted key keeps its slot until the epoch
// ends, which happens when the list has taken as many keys as its capacity, or
// at [List.Rebuild]. A List is not safe for concurrent writes.
type List[K any] struct {
	slots[K]
	box   layout.BlackBox
	tree  *Tree
	llas  []actual // indexed by an actual LLA's first rank
	alone bool     // no key has come with a prediction

	stored, deleted int // keys in slots, and how many of them are deleted
	moves           int64

	// Scratch space, which spares an insert from allocating.
	occ   leafOccupancy
	items []item[K]
	moved []int
}

// New returns an empty list for capacity keys, with box inside each actual LLA.
func New[K cmp.Ordered](capacity int, box layout.BlackBox) (*List[K], error) {
	return NewFunc(capacity, box, cmp.Compare[K])
}

// NewFunc is like [New] for keys ordered by compare.
func NewFunc[K any](capacity int, box layout.BlackBox, compare func(a, b K) int) (*List[K], error) {
	if capacity < 1 || capacity > maxCapacity {
		return nil, fmt.Errorf("learned: capacity %d is not between 1 and %d", capacity, maxCapacity)
	}
	if box == nil || compare == nil {
		return nil, errors.New("learned: a list needs a black box and a comparison")
	}
	return &List[K]{
		slots: newSlots(capacity*slotsPerRank, compare),
		box:   box,
		tree:  NewTree(capacity),
		llas:  make([]actual, capacity),
		alone: true,
	}, nil
}

// Len returns the number of keys, not counting deleted ones.
func (l *List[K]) Len() int { return l.stored - l.deleted }

// Cap returns how many keys this epoch can take. Ranks lie in [0, Cap), and
// labels in [0, 6*Cap).
func (l *List[K]) Cap() int { return l.tree.Leaves() }

// Moves returns how many times keys have been moved. A key's first placement is
// free. A shift costs one for each key shifted. A respread, a merge or a rebuild
// costs one for every key it covers, even one that lands where it was.
func (l *List[K]) Moves() int64 { return l.moves }

// Insert adds key. rank predicts how many keys will stand before it once the
// list holds Cap keys, and is clamped to [0, Cap). A wrong rank only costs moves.
//
// A full list first starts a new epoch, with its keys spread evenly and room
// for at least as many again; rank is then scaled to the new capacity.
//
// Insert fails, without adding key, only if the list can grow no more or the
// black box breaks its contract.
func (l *List[K]) Insert(key K, rank int) error {
	old := l.Cap()
	rank = min(max(rank, 0), old-1)
	l.alone = l.alone && rank == 0
	if l.stored == old {
		if err := l.Rebuild(max(old, 2*l.Len()), nil); err != nil {
			return err
		}
		rank = scale(rank, l.Cap(), old)
	}
	return l.insert(key, rank)
}

// Add adds key with no prediction. A list that is only ever added to keeps all
// its keys in the first actual LLA, and so is its black box working alone.
func (l *List[K]) Add(key K) error { return l.Insert(key, 0) }

// Delete removes one copy of key and reports whether there was one. It moves
// nothing.
func (l *List[K]) Delete(key K) bool {
	slot, ok := l.find(key)
	if ok {
		l.live.remove(slot)
		l.deleted++
	}
	return ok
}

// Label returns the label of the first copy of key. It holds until the next
// insert or rebuild.
func (l *List[K]) Label(key K) (label int, ok bool) { return l.find(key) }

// All yields every label and its key, in order. The loop may delete keys, but
// must not insert or rebuild.
func (l *List[K]) All() iter.Seq2[int, K] {
	return func(yield func(int, K) bool) {
		for slot := l.live.next(0); slot >= 0 && yield(slot, l.keys[slot]); {
			slot = l.live.next(slot + 1)
		}
	}
}

// Rebuild starts a new epoch of the given capacity, which must be at least Len.
// It drops deleted keys, undoes all merges and moves every key once: to the
// rank that predict gives it, or evenly if predict is nil. On an error the list
// is unchanged.
func (l *List[K]) Rebuild(capacity int, predict func(key K) int) error {
	if capacity < l.Len() {
		return fmt.Errorf("learned: capacity %d is too small for %d keys", capacity, l.Len())
	}
	next, err := NewFunc(capacity, l.box, l.compare)
	if err != nil {
		return err
	}
	next.alone = l.alone && predict == nil
	for _, key := range l.All() {
		rank := scale(next.stored, capacity, l.Len())
		if predict != nil {
			rank = min(max(predict(key), 0), capacity-1)
		}
		if err := next.insert(key, rank); err != nil {
			return err
		}
	}
	if next.alone && next.stored > 0 {
		if err := next.layOut(next.tree.root(), nil); err != nil {
			return err
		}
	}
	// All the keys were known, so each could have gone straight to its slot.
	next.moves = l.moves + int64(l.Len())
	*l = *next
	return nil
}

// scale returns i*num/den.
func scale(i, num, den int) int { return int(int64(i) * int64(num) / int64(den)) }
