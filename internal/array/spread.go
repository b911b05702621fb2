package array

import (
	"math"
	"slices"

	"github.com/lladb/db/internal/page"
)

// Thin room never leaves a page with less than this share of it in records, since
// a page takes whole blocks and memory however little it holds.
const minFillShare = 7

// leaf is a fenced page of a layout, with the open pages that are kept for it.
type leaf struct {
	lo, hi        int // its items
	before, after int
}

func (l leaf) pages() int { return l.before + 1 + l.after }

func countPages(leaves []leaf) (n int) {
	for _, l := range leaves {
		n += l.pages()
	}
	return n
}

// wide reports whether a gap is large enough for pages of its own.
func wide(gap, quota float32) bool { return gap >= quota/2 }

// cut lays the records out by predicted rank: each page takes a quota of records
// and room together, where room counts scale times.
func (f *forecast) cut(dst []leaf, scale, quota float32) []leaf {
	var cur leaf
	var weight, cost float32
	next := func(i int) {
		if cur.hi = i; cur.lo < i {
			dst, cur, weight, cost = append(dst, cur), leaf{lo: i}, 0, 0
		}
	}
	for i, r := range f.rooms {
		w, before, after := r.cost+scale*r.around, scale*r.before, scale*r.after
		if wide(before, quota) {
			next(i)
			cur.before = int(before / quota)
			before -= float32(cur.before) * quota
		}
		if w += before; !wide(after, quota) {
			w += after
		}
		if weight+w > quota && (cost*minFillShare >= quota || cost+r.cost > quota) {
			next(i)
		}
		if weight, cost = weight+w, cost+r.cost; wide(after, quota) {
			cur.after = int(math.Ceil(float64((min(weight, quota)+after)/quota))) - 1
			next(i + 1)
		}
	}
	next(len(f.rooms))
	return dst
}

// fit lays the records out on exactly n pages, with as much of the forecast room
// as they hold. It returns nil if they do not hold the records.
func (f *forecast) fit(n, pageSize int) []leaf {
	const steps, maxScale = 7, 2
	quota := float32(pageSize - page.RunOverhead)
	best := f.cut(nil, 0, quota)
	if len(best) > n {
		return nil
	}
	var try []leaf
	lo, hi := float32(0), float32(maxScale)
	for step := 0; step < steps && n > 1; step++ {
		mid := (lo + hi) / 2
		if try = f.cut(try[:0], mid, quota); countPages(try) <= n {
			best, try, lo = try, best, mid
		} else {
			hi = mid
		}
	}
	// The pages left over go to the widest gap that lies between pages.
	spare, widest := &best[len(best)-1].after, float32(0)
	for i, l := range best {
		if gap := f.rooms[l.lo].before; gap > widest {
			spare, widest = &best[i].before, gap
		}
		if gap := f.rooms[l.hi-1].after; gap > widest {
			spare, widest = &best[i].after, gap
		}
	}
	*spare += n - countPages(best)
	return best
}

// assign makes leaves the content of the draft's empty pages from i on. low is the
// first one's fence.
func (d *draft) assign(i int, f *forecast, leaves []leaf, low []byte) {
	for n, l := range leaves {
		i += l.before
		p, items := &d.Pages[i], f.items[l.lo:l.hi:l.hi]
		if p.Fenced, p.Fence = true, low; n > 0 {
			p.Fence = f.fence(l.lo)
		}
		if slices.ContainsFunc(items, isTombstone) {
			items = slices.DeleteFunc(slices.Clone(items), isTombstone)
		}
		for _, it := range items {
			p.Add(it.Record, 1)
		}
		d.pending[i] = items
		i += 1 + l.after
	}
}
