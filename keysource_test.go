package db_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/lladb/db"
)

// keySource makes keys in one habit after another: random, fronts going up or down,
// a hot spot, overwrites, and awkward bytes.
type keySource struct {
	rng     *rand.Rand
	habit   int
	deletes int // in a thousand writes
	tick    int
	spot    int
	used    [][]byte
	queued  [][]byte // previewed, and still to come
}

func newKeySource(seed uint64) *keySource {
	s := &keySource{rng: rand.New(rand.NewPCG(seed, 0)), used: [][]byte{{}}}
	s.changeHabit()
	return s
}

func (s *keySource) changeHabit() {
	s.habit, s.spot, s.deletes = s.rng.IntN(habits), s.rng.IntN(1000), []int{0, 0, 100, 700}[s.rng.IntN(4)]
}

const habits = 9

func (s *keySource) key() []byte {
	if len(s.queued) == 0 {
		s.preview(1)
	}
	key := s.queued[0]
	s.queued, s.used = s.queued[1:], append(s.used, key)
	return key
}

// preview returns the next n keys without using them up.
func (s *keySource) preview(n int) [][]byte {
	for len(s.queued) < n {
		habit := s.habit
		if s.rng.IntN(50) == 0 && s.spot%2 == 0 {
			habit = s.rng.IntN(habits)
		}
		s.queued = append(s.queued, s.make(habit))
	}
	return s.queued[:n]
}

func (s *keySource) make(habit int) []byte {
	s.tick++
	switch habit {
	case 0:
		return fmt.Appendf(nil, "r%06d", s.rng.IntN(1e6))
	case 1:
		return fmt.Appendf(nil, "z%07d", s.tick)
	case 2:
		return fmt.Appendf(nil, "A%07d", 1e7-s.tick)
	case 3:
		return fmt.Appendf(nil, "series/%d/%07d", s.rng.IntN(5), s.tick+s.rng.IntN(20))
	case 4:
		return fmt.Appendf(nil, "down/%d/%07d", s.rng.IntN(3), 1e7-s.tick)
	case 5:
		return fmt.Appendf(nil, "r%03d%04d", s.spot, s.rng.IntN(1e4))
	case 6:
		return s.oldKey()
	case 7:
		return fmt.Appendf(nil, "long/%s%d", bytes.Repeat([]byte{'x'}, s.rng.IntN(150)), s.rng.IntN(100))
	}
	key := []byte{}
	for range s.rng.IntN(12) {
		key = append(key, []byte{0, 1, 0xfe, 0xff}[s.rng.IntN(4)])
	}
	return key
}

// oldKey returns a key that has been used, often a recent one, or one just beside it.
func (s *keySource) oldKey() []byte {
	back := s.rng.IntN(len(s.used))
	if s.rng.IntN(3) == 0 {
		back %= 100
	}
	key := s.used[len(s.used)-1-back]
	switch s.rng.IntN(16) {
	case 0:
		return append(slices.Clip(key), 0)
	case 1:
		return key[:s.rng.IntN(len(key)+1)]
	}
	return key
}

func (s *keySource) value() []byte {
	n := s.rng.IntN(40)
	if s.rng.IntN(60) == 0 {
		n = s.rng.IntN(1500)
	}
	value := make([]byte, n)
	for i := range value {
		value[i] = byte(s.rng.IntN(4))
	}
	// Some are documents of a few kinds, which dictionaries compress.
	if kind := s.rng.IntN(8); kind < 3 {
		value = fmt.Appendf(nil, `{"kind":"%s","body":"%x"}`, strings.Repeat(string(rune('a'+kind))+"-kind/", 3), value[:min(n, 3)])
	} else if n > 1450 {
		value = bytes.Repeat(value, 4)
	}
	return value
}

// span returns any range: unbounded, empty and inverted ones too.
func (s *keySource) span() db.Range {
	r := db.Range{Start: s.oldKey(), End: s.oldKey()}
	switch s.rng.IntN(8) {
	case 0:
		return db.Range{}
	case 1:
		r.Start = nil
	case 2:
		r.End = nil
	case 3:
		return db.Prefix(r.Start[:s.rng.IntN(len(r.Start)+1)])
	case 4:
	default:
		if bytes.Compare(r.Start, r.End) > 0 {
			r.Start, r.End = r.End, r.Start
		}
	}
	return r
}

// narrowSpan returns a range that mostly holds few keys, so that the store can grow.
func (s *keySource) narrowSpan() db.Range {
	key := s.oldKey()
	if s.rng.IntN(25) == 0 || len(key) < 4 {
		return s.span()
	}
	return db.Prefix(key[:len(key)-s.rng.IntN(4)])
}
