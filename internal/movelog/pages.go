package movelog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/record"
)

// What a changed page says of its fence.
const (
	open = iota
	sameFence
	newFence // plus the length of the bytes that follow
)

var errBadPages = errors.New("bad list of pages")

// newPages returns the pages that an array starts out with.
func newPages(n int) []array.Page {
	pages := make([]array.Page, n)
	for i := range pages {
		pages[i].Slot = uint32(i + 1)
	}
	return pages
}

// appendPages appends each of now that differs from its like in old: twelve uvarints, and more
// for a latest deadline and for a new fence. That is stored past what it shares with the one before.
func appendPages(dst []byte, old, now []array.Page) []byte {
	if &old[0] == &now[0] {
		return dst
	}
	var lastFence []byte
	next := 0
	for i := range now {
		p, before := &now[i], &old[i]
		sameKey := bytes.Equal(p.Fence, before.Fence)
		if p.Slot == before.Slot && p.Used == before.Used && p.Tally == before.Tally && p.Debt == before.Debt &&
			p.IndexAt == before.IndexAt && p.Fenced == before.Fenced && sameKey {
			continue
		}
		fence, shared := uint64(open), record.Shared(lastFence, p.Fence)
		if p.Fenced && sameKey {
			fence = sameFence
		} else if p.Fenced {
			fence = newFence + uint64(len(p.Fence)-shared)
		}
		for _, n := range [...]uint64{
			uint64(i - next), uint64(p.Slot), uint64(p.Used), uint64(p.Sum), uint64(p.Count), uint64(p.Bytes), uint64(p.Debt),
			uint64(p.Large), fence, uint64(max(p.Logical, 0)), uint64(p.IndexAt), uint64(p.Earliest),
		} {
			dst = binary.AppendUvarint(dst, n)
		}
		if next = i + 1; p.Earliest != 0 {
			dst = binary.AppendUvarint(dst, uint64(p.Latest-p.Earliest))
		}
		if fence >= newFence {
			dst, lastFence = append(binary.AppendUvarint(dst, uint64(shared)), p.Fence[shared:]...), p.Fence
		}
	}
	return dst
}

// numbers reads uvarints, and remembers whether one was bad.
type numbers struct {
	b   []byte
	bad bool
}

func (r *numbers) next(limit uint64) uint64 {
	v, n := binary.Uvarint(r.b)
	if n <= 0 || v > limit {
		r.b, r.bad = nil, true
		return 0
	}
	r.b = r.b[n:]
	return v
}

func (r *numbers) word() uint32 { return uint32(r.next(math.MaxUint32)) }

// page reads the nine numbers that every format version has of a page.
func (r *numbers) page(pages []array.Page) (skipped uint64, p array.Page, fence uint64) {
	r.bad = r.bad || len(pages) == 0
	skipped = r.next(uint64(max(len(pages)-1, 0)))
	p.Slot, p.Used, p.Sum = r.word(), r.word(), r.word()
	p.Count, p.Bytes, p.Debt, p.Large = int32(r.word()), int32(r.word()), int32(r.word()), int64(r.next(math.MaxInt64))
	fence = r.next(newFence + record.MaxKey + 1)
	if p.Fenced = fence != open; fence == sameFence && !r.bad {
		p.Fence = pages[skipped].Fence
	}
	if p.Used > 0 {
		p.Latest = array.Never
	}
	return skipped, p, fence
}

// fence reads the bytes that follow a fence code, and returns them after prefix.
func (r *numbers) fence(code uint64, prefix []byte) (key []byte) {
	n := int(code - newFence)
	if r.bad = r.bad || n > len(r.b) || len(prefix)+n > record.MaxKey+1; !r.bad && len(prefix)+n > 0 {
		key, r.b = append(append(make([]byte, 0, len(prefix)+n), prefix...), r.b[:n]...), r.b[n:]
	}
	return key
}

// applyPages undoes appendPages.
func applyPages(pages []array.Page, b []byte) error {
	var lastFence []byte
	for r := (numbers{b: b}); len(r.b) > 0; {
		skipped, p, fence := r.page(pages)
		if p.Logical, p.IndexAt, p.Earliest = int64(r.next(math.MaxInt64)), r.word(), r.word(); p.Earliest != 0 {
			p.Latest = p.Earliest + uint32(r.next(uint64(array.Never-p.Earliest)))
		}
		if fence >= newFence {
			p.Fence = r.fence(fence, lastFence[:r.next(uint64(len(lastFence)))])
			lastFence = p.Fence
		}
		if r.bad {
			return errBadPages
		}
		pages[skipped], pages = p, pages[skipped+1:]
	}
	return nil
}

// applyPagesV1 is applyPages for format version 1, which has nine numbers and whole fences.
func applyPagesV1(pages []array.Page, b []byte) error {
	for r := (numbers{b: b}); len(r.b) > 0; {
		skipped, p, fence := r.page(pages)
		if p.Logical = int64(p.Bytes) + p.Large; fence >= newFence {
			p.Fence = r.fence(fence, nil)
		}
		if r.bad {
			return errBadPages
		}
		pages[skipped], pages = p, pages[skipped+1:]
	}
	return nil
}
