package learned

// slots is the array itself: keys in order, with gaps.
type slots[K any] struct {
	compare func(a, b K) int
	keys    []K
	used    bitset // the slots that hold a key, deleted or not
	live    bitset // those whose key is not deleted
}

// item is a key out of its slot.
type item[K any] struct {
	key  K
	live bool
}

func newSlots[K any](size int, compare func(a, b K) int) slots[K] {
	return slots[K]{compare, make([]K, size), newBitset(size), newBitset(size)}
}

func (s *slots[K]) put(slot int, it item[K]) {
	s.keys[slot] = it.key
	s.used.add(slot)
	if it.live {
		s.live.add(slot)
	}
}

func (s *slots[K]) take(slot int) item[K] {
	it := item[K]{s.keys[slot], s.live.has(slot)}
	var zero K
	s.keys[slot] = zero
	s.used.remove(slot)
	s.live.remove(slot)
	return it
}

// lastBelow returns the last slot whose key compares to key as less than limit,
// or -1. A limit of 0 finds the predecessor; 1 takes in equal keys too. Keys
// before slot lo must be known to qualify.
func (s *slots[K]) lastBelow(key K, limit, lo int) int {
	last := lo - 1
	for hi := len(s.keys); lo < hi; {
		mid := int(uint(lo+hi) >> 1)
		if slot := s.used.next(mid); slot >= 0 && slot < hi && s.compare(s.keys[slot], key) < limit {
			last, lo = slot, slot+1
		} else {
			hi = mid
		}
	}
	return last
}

// neighbours returns the slots of the last key smaller than key and of the
// first larger one. Either is -1 if there is none.
func (s *slots[K]) neighbours(key K) (pred, succ int) {
	pred = s.lastBelow(key, 0, 0)
	succ = s.used.next(pred + 1)
	if succ >= 0 && s.compare(s.keys[succ], key) == 0 {
		succ = s.used.next(s.lastBelow(key, 1, succ+1) + 1)
	}
	return pred, succ
}

// find returns the slot of the first live copy of key.
func (s *slots[K]) find(key K) (slot int, ok bool) {
	slot = s.live.next(s.lastBelow(key, 0, 0) + 1)
	if slot < 0 || s.compare(s.keys[slot], key) != 0 {
		return 0, false
	}
	return slot, true
}
