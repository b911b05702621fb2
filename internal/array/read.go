package array

import (
	"errors"
	"slices"

	"github.com/lladb/db/internal/arrayfile"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// Leaf is a fenced page of a set. Its methods touch the mapping, so they run under
// [Set.Guard], and what they return lasts only while the set is held.
type Leaf struct {
	array *Array
	k     int // among the array's fenced pages
}

// Find returns the leaf where key belongs. s has an array.
func (s *Set) Find(key []byte) Leaf {
	return s.Arrays[s.fences.find(key)].Find(key)
}

// Find returns the leaf of a where key belongs.
func (a *Array) Find(key []byte) Leaf { return Leaf{a, a.fences.find(key)} }

// Leaf returns page i of a, which is fenced.
func (a *Array) Leaf(i int) Leaf {
	k, _ := slices.BinarySearch(a.fenced, int32(i))
	return Leaf{a, k}
}

// FindBelow returns the leaf of the keys just below end, where nil is unbounded.
// s has an array.
func (s *Set) FindBelow(end []byte) Leaf {
	a := s.Arrays[s.fences.findBelow(end)]
	return Leaf{a, a.fences.findBelow(end)}
}

// Span returns the keys that belong in l.
func (l Leaf) Span() record.Span { return l.array.fencedSpan(l.k) }

// Position returns l's index among all the pages of its array.
func (l Leaf) Position() int { return int(l.array.fenced[l.k]) }

func (l Leaf) page() *Page { return &l.array.Pages[l.array.fenced[l.k]] }

// Damage turns a complaint about l's bytes into an error that says where they are.
func (l Leaf) Damage(err error) error {
	d := format.Damage{File: l.array.file.Name(), Offset: l.array.Offset(l.Position()), Reason: err.Error()}
	if inner := (*format.Damage)(nil); errors.As(err, &inner) {
		d = *inner
	}
	span := l.Span()
	d.Ranged, d.Start, d.End = true, slices.Clone(span.Start), slices.Clone(span.End)
	return &d
}

var errCutShort = errors.New("the file is cut short")

// Unverified returns l's bytes as they lie.
func (l Leaf) Unverified() ([]byte, error) {
	a, p := l.array, l.page()
	off := int64(p.Slot) * int64(a.PageSize)
	end := off + int64(p.Used)
	switch {
	case end <= int64(len(a.data)):
		return a.data[off:end:end], nil
	case a.file.Broken() != nil:
		return nil, l.Damage(a.file.Broken())
	}
	return nil, l.Damage(errCutShort)
}

// Bytes returns l's bytes, and verifies those that nobody has yet. l is not empty.
func (l Leaf) Bytes() ([]byte, error) {
	p := l.page()
	b, err := l.Unverified()
	if start, sum := p.Cached.Verified(); err == nil && start < p.Used {
		return b, l.verify(p, b, int(start), sum)
	}
	return b, err
}

// open returns l's head and its verified bytes, which are nil if it is empty.
func (l Leaf) open() (head, []byte, error) {
	a, h := l.array, l.array.heads[l.k]
	if h.used == 0 {
		return h, nil, nil
	}
	off := int64(h.slot) * int64(a.PageSize)
	verified, _ := h.cached.Verified()
	if end := off + int64(h.used); end <= int64(len(a.data)) && verified >= h.used {
		return h, a.data[off:end:end], nil
	}
	b, err := l.Bytes()
	return h, b, err
}

// verify checks b from a known length and checksum on.
func (l Leaf) verify(p *Page, b []byte, start int, sum uint32) error {
	off := int64(p.Slot) * int64(l.array.PageSize)
	if start == 0 {
		sum = page.Seed(l.array.File, off)
	}
	if len(b)-start > arrayfile.BlockSize {
		l.array.file.Prefetch(off+int64(start), int64(len(b)-start))
	}
	if err := page.Verify(b, start, sum, p.Sum); err != nil {
		p.Cached.ClearVerified()
		return l.Damage(err)
	}
	p.Cached.SetVerified(p.Used, p.Sum)
	return nil
}

// reread returns l's bytes, verified afresh. It is for copying them, which would
// put a new checksum on any damage since they were last verified.
func (l Leaf) reread() ([]byte, error) {
	p := l.page()
	if p.Used == 0 {
		return nil, nil
	}
	b, err := l.Unverified()
	if err != nil {
		return nil, err
	}
	return b, l.verify(p, b, 0, 0)
}

// AppendLive appends l's live records, with their ages at now.
func (l Leaf) AppendLive(dst []page.Item, now uint64) ([]page.Item, error) {
	b, err := l.reread()
	if err != nil || b == nil {
		return dst, err
	}
	if dst, err = page.AppendLive(dst, b, now); err != nil {
		return dst, l.Damage(err)
	}
	return dst, nil
}

// Get returns the Put or Large record of key, or nil.
func (l Leaf) Get(key []byte) (r record.Record, err error) {
	c := l.array.cache
	// A page is indexed on its second visit, since the first may be the only one.
	var seen uint32
	if e := l.array.heads[l.k].cached; e != nil {
		seen, _ = e.Verified()
	}
	h, b, err := l.open()
	if err != nil || b == nil {
		return nil, err
	}
	page.Touch(b[len(b)/2:][:1]) // the address is translated while the index is read
	x := h.cached.Index()
	if x != nil && x.Covered() >= h.used {
		c.Hit(h.cached)
	} else if x = nil; c.Miss() && seen > 0 {
		if x, _, err = page.NewIndex(b, l.array.PageSize); err != nil {
			return nil, l.Damage(err)
		}
		c.Put(h.cached, x, nil)
	}
	if r, err = LookUp(x, b, key); err != nil {
		return nil, l.Damage(err)
	}
	return r, nil
}

// LookUp returns the live record of key in the page b, or nil. x may be nil.
func LookUp(x *page.Index, b, key []byte) (r record.Record, err error) {
	if x != nil {
		r, err = x.Find(b, key, page.Hash(key))
	} else {
		r, err = page.Search(b, key, page.Hash(key))
	}
	if r != nil && r.Kind() == record.Delete {
		r = nil
	}
	return r, err
}

var emptyOrder = new(page.Order)

// Order returns l's bytes, and where its live records lie in them.
func (l Leaf) Order() ([]byte, *page.Order, error) {
	c := l.array.cache
	h, b, err := l.open()
	if err != nil || b == nil {
		return nil, emptyOrder, err
	}
	page.Touch(b[len(b)/2:][:1])
	if o := h.cached.Order(); o != nil && o.Covered == h.used {
		c.Hit(h.cached)
		return b, o, nil
	}
	page.Touch(b)
	o, err := page.NewOrder(b)
	if err != nil {
		return nil, nil, l.Damage(err)
	}
	if c.Miss() {
		c.Put(h.cached, nil, o)
	}
	return b, o, nil
}

// Prefetch hints that the leaves from..to places after l will be read soon. They
// lie before l if negative, and those outside l's array are left out.
func (l Leaf) Prefetch(from, to int) {
	a := l.array
	for k := max(l.k+from, 0); k <= min(l.k+to, len(a.fenced)-1); k++ {
		if i := int(a.fenced[k]); a.Pages[i].Used > 0 {
			a.file.Prefetch(a.Offset(i), int64(a.Pages[i].Used))
		}
	}
}

// AppendValue appends the value of r, a live record of l, to dst.
func (l Leaf) AppendValue(dst []byte, r record.Record) ([]byte, error) {
	if r.Kind() != record.Large {
		return append(dst, r.Value()...), nil
	}
	dst, err := l.array.file.AppendValue(dst, r.Ref(), l.array.Tail)
	if errors.Is(err, format.ErrCorrupt) {
		key := slices.Clone(r.Key())
		if d := (*format.Damage)(nil); errors.As(err, &d) {
			d.Ranged, d.Start, d.End = true, key, append(slices.Clip(key), 0)
		}
	}
	return dst, err
}
