package page

import (
	"bytes"
	"sync"

	"github.com/lladb/db/internal/record"
)

// Order is the directory that scans use: the offsets of a page's live records,
// in key order.
type Order struct {
	Covered uint32 // the length of the page that it describes
	Offsets []uint32
	prefix  string   // shared by every key of the page
	hints   []uint32 // of every hintEvery'th key, so that a seek reads few records
}

const hintEvery = 4

// NewOrder merges the runs of p.
func NewOrder(p []byte) (*Order, error) {
	m := mergers.Get().(*merger)
	defer mergers.Put(m)
	live, prefix, err := m.merge(p, 0)
	if err != nil {
		return nil, err
	}
	n := len(live)
	words := make([]uint32, n+(n+hintEvery-1)/hintEvery)
	o := &Order{uint32(len(p)), words[:n], string(prefix), words[n:]}
	for i, e := range live {
		o.Offsets[i] = e.off
		if i%hintEvery == 0 {
			o.hints[i/hintEvery] = uint32(e.hint >> 32)
		}
	}
	return o, nil
}

// Size returns the memory that o takes.
func (o *Order) Size() int { return 4*(len(o.Offsets)+len(o.hints)) + len(o.prefix) + 80 }

// Rank returns how many live keys of p are smaller than key.
func (o *Order) Rank(p, key []byte) (int, error) {
	if head := key[:min(len(key), len(o.prefix))]; string(head) < o.prefix {
		return 0, nil
	} else if string(head) > o.prefix {
		return len(o.Offsets), nil
	}
	hint := uint32(record.Hint(key, len(o.prefix)) >> 32)
	touchWords(o.Offsets) // so that they arrive together with the hints
	below, upTo := 0, 0
	for _, h := range o.hints {
		below += int((uint64(h) - uint64(hint)) >> 63)
		upTo += int((uint64(h) - uint64(hint) - 1) >> 63)
	}
	lo, hi := max(0, (below-1)*hintEvery+1), min(len(o.Offsets), upTo*hintEvery)
	if lo < hi && hi-lo <= hintEvery {
		TouchRecords(p, o.Offsets[lo:hi])
	}
	for lo < hi {
		mid := (lo + hi) / 2
		rec := RecordAt(p, o.Offsets[mid])
		if rec == nil {
			return 0, ErrMalformed
		}
		if bytes.Compare(rec.Key(), key) < 0 {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo, nil
}

// touchWords is Touch for words.
//
//go:noinline
func touchWords(words []uint32) (x uint32) {
	for i := 0; i < len(words); i += 16 {
		x += words[i]
	}
	return x
}

// AppendLive appends the live records of p in key order, with their ages at now.
func AppendLive(dst []Item, p []byte, now uint64) ([]Item, error) {
	m := mergers.Get().(*merger)
	defer mergers.Put(m)
	live, _, err := m.merge(p, now)
	for _, e := range live {
		rec := RecordAt(p, e.off)
		if rec == nil {
			return dst, ErrMalformed
		}
		dst = append(dst, Item{rec, e.age})
	}
	return dst, err
}

type entry struct {
	hint uint64
	off  uint32
	age  float32
}

// merger is scratch space for merging runs.
type merger struct {
	entries, spare []entry
	starts         []int // of the sorted stretches of entries that await merging, oldest first
}

var mergers = sync.Pool{New: func() any { return new(merger) }}

// merge returns the live records of p in key order, and their common prefix.
func (m *merger) merge(p []byte, now uint64) (live []entry, prefix []byte, err error) {
	first, last, err := Ends(p)
	if err != nil {
		return nil, nil, err
	}
	prefix = first[:record.Shared(first, last)]
	m.entries, m.starts = m.entries[:0], m.starts[:0]
	tombstones := false
	for start := 0; start < len(p); {
		r, err := RunAt(p, start)
		if err != nil {
			return nil, nil, err
		}
		m.starts = append(m.starts, len(m.entries))
		since := float32(now - min(now, r.Stamp(p)))
		for i := range r.Count {
			off := r.Offset(p, i)
			rec := RecordAt(p, off)
			if rec == nil {
				return nil, nil, ErrMalformed
			}
			tombstones = tombstones || rec.Kind() == record.Delete
			m.entries = append(m.entries, entry{record.Hint(rec.Key(), len(prefix)), off, since + r.Age(p, i)})
		}
		start = r.End
		m.collapse(p, start == len(p))
	}
	if !tombstones {
		return m.entries, prefix, nil
	}
	live = m.entries[:0]
	for _, e := range m.entries {
		if record.Kind(p[e.off]) != record.Delete {
			live = append(live, e)
		}
	}
	return live, prefix, nil
}

// collapse merges the newest two stretches while they are of like size, which
// keeps the work at n log(runs), or until one is left if all is set.
func (m *merger) collapse(p []byte, all bool) {
	for n := len(m.starts); n > 1; n-- {
		lo, mid := m.starts[n-2], m.starts[n-1]
		if !all && mid-lo > len(m.entries)-mid {
			return
		}
		m.starts = m.starts[:n-1]
		if compare(p, m.entries[mid-1], m.entries[mid]) < 0 {
			continue
		}
		m.spare = append(m.spare[:0], m.entries[lo:mid]...)
		m.entries = m.entries[:lo+mergeInto(p, m.entries[lo:], m.spare, m.entries[mid:])]
	}
}

// mergeInto merges into dst, whose end is newer, and returns the merged length.
func mergeInto(p []byte, dst, older, newer []entry) int {
	i, j, n := 0, 0, 0
	for ; i < len(older) && j < len(newer); n++ {
		a, b := &older[i], &newer[j]
		less := a.hint < b.hint
		if a.hint == b.hint {
			c := compare(p, *a, *b)
			if less = c < 0; c == 0 {
				i++
			}
		}
		step := 0
		if less {
			b, step = a, 1
		}
		dst[n] = *b
		i, j = i+step, j+1-step
	}
	n += copy(dst[n:], older[i:])
	return n + copy(dst[n:], newer[j:])
}

func compare(p []byte, a, b entry) int {
	return bytes.Compare(record.KeyOf(p[a.off:]), record.KeyOf(p[b.off:]))
}
