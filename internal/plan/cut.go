package plan

import (
	"math"
)

// Thin room never leaves a page with less than this share of it in records, since
// a page takes whole blocks and memory however little it holds. The room that such a page
// cannot hold follows it as open pages, so that a move there rewrites little else.
const minFillShare = 8

// wide reports whether a gap is large enough for pages of its own.
func wide(gap, quota float32) bool { return gap >= quota/2 }

// cut lays the records out by predicted rank: each page takes a quota of records
// and room together, where room counts scale times.
func (f *forecast) cut(dst []Cut, scale, quota float32) []Cut {
	var cur Cut
	var weight, cost float32
	next := func(i int) {
		if cur.Hi = i; cur.Lo < i {
			if cur.After == 0 {
				cur.After = max(0, int(weight/quota-0.5))
			}
			dst, cur, weight, cost = append(dst, cur), Cut{Lo: i}, 0, 0
		}
	}
	for i, r := range f.rooms {
		w, before, after := r.cost+scale*r.around, scale*r.before, scale*r.after
		if wide(before, quota) {
			next(i)
			cur.Before = int(before / quota)
			before -= float32(cur.Before) * quota
		}
		if w += before; !wide(after, quota) {
			w += after
		}
		if weight+w > quota && (cost*minFillShare >= quota || cost+r.cost > quota) {
			next(i)
		}
		if weight, cost = weight+w, cost+r.cost; wide(after, quota) {
			cur.After = int(math.Ceil(float64((min(weight, quota)+after)/quota))) - 1
			next(i + 1)
		}
	}
	next(len(f.rooms))
	return dst
}

// fit lays the records out on exactly n pages, with as much of the forecast room
// as they hold. It returns nil if they do not hold the records.
func (f *forecast) fit(n int, quota float32) []Cut {
	const steps, maxScale = 7, 2
	best := f.cut(nil, 0, quota)
	if len(best) > n {
		return nil
	}
	var try []Cut
	lo, hi := float32(0), float32(maxScale)
	for step := 0; step < steps && n > 1; step++ {
		mid := (lo + hi) / 2
		if try = f.cut(try[:0], mid, quota); CountPages(try) <= n {
			best, try, lo = try, best, mid
		} else {
			hi = mid
		}
	}
	// The pages left over go to the widest gap that lies between pages.
	spare, widest := &best[len(best)-1].After, float32(0)
	for i, c := range best {
		if gap := f.rooms[c.Lo].before; gap > widest {
			spare, widest = &best[i].Before, gap
		}
		if gap := f.rooms[c.Hi-1].after; gap > widest {
			spare, widest = &best[i].After, gap
		}
	}
	*spare += n - CountPages(best)
	return best
}
