package array

import (
	"math"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout/learned"
)

const (
	// An epoch expects about this many new bytes for each live one. Room is a hole
	// in the file, so its price is only in part-filled blocks and per-page memory.
	horizon = 2
	// Room that the model places gathers in fewer pages, and so looks further ahead.
	modelHorizon = 4
)

type buildOptions struct {
	high    []byte // the bound of the keys, for what the caller expects
	reserve int64  // the least that fronts are expected to bring
	whole   bool   // do not cut at fronts
}

// rebuild writes the records of neighbouring drafts to new arrays.
func (e *Editor) rebuild(drafts []*draft, opts buildOptions) ([]*Array, error) {
	items := e.gathered[:0]
	for _, d := range drafts {
		var stored int64
		var err error
		if items, stored, err = d.gather(items, 0, len(d.Pages), true); err != nil {
			return nil, err
		}
		e.set.Counters.RebuiltBytes += stored
		e.retire(d.old)
	}
	e.gathered, opts.high = items, drafts[len(drafts)-1].High
	arrays, err := e.build(drafts[0].Low, items, opts)
	e.set.Counters.Epochs++
	e.set.Counters.Splits += int64(max(len(arrays)-len(drafts), 0))
	e.set.Counters.Joins += int64(max(len(drafts)-max(len(arrays), 1), 0))
	return arrays, err
}

// build starts an epoch: it writes items to as many new arrays as they and the
// records expected among them need. low is the first array's bound.
func (e *Editor) build(low []byte, items []page.Item, opts buildOptions) ([]*Array, error) {
	if len(items) == 0 {
		return nil, nil
	}
	pageSize, target := pageSizeFor(items, e.store.cfg.PageSize), e.target()
	quota := float32(fill(pageSize) - page.RunOverhead)
	f := e.predict(items)
	// Arrays that were built together should not all end their epochs together.
	jitter := 0.85 + 0.3*float32(e.set.NextFile*0x9e3779b97f4a7c15>>56)/256
	live := jitter * float32(f.cost)
	f.scale(modelHorizon*live, horizon*live*f.hedge())
	f.widen(max(1, float32(opts.reserve)/(modelHorizon*live)), quota, float32(target))
	span := record.Span{Start: low, End: opts.high}
	if opts.reserve > 0 { // an offshoot, which knows no bounds but its own keys
		span = record.Span{Start: items[0].Record.Key(), End: items[len(items)-1].Record.Key()}
	}
	f.expect(e.store.expected.Load(), span, pageSize)

	var arrays []*Array
	leaves := f.splitHeavy(f.cut(nil, 1, quota), target/4)
	front := e.leastArray()
	if opts.whole {
		front = math.MaxInt64
	}
	for i, group := range f.group(leaves, int64(quota), target, front) {
		if i > 0 {
			low = f.fence(group[0].lo)
		}
		d, err := e.create(low, countPages(group), pageSize)
		if err != nil {
			return nil, err
		}
		d.assign(0, f, group, nil)
		a, err := d.finish()
		if err != nil {
			return nil, err
		}
		a.Built = a.Totals.Live
		arrays = append(arrays, a)
	}
	return arrays, nil
}

// pageSizeFor returns the least page size, from size up, that suits items.
func pageSizeFor(items []page.Item, size int) int {
	for _, it := range items {
		for page.Cost(it.Record) > size/4 {
			size *= 2
		}
	}
	return size
}

// hedge returns the factor by which to enlarge the even share. A model that has been
// somewhat wrong will be wrong again, and room to spare costs less than a rebuild.
func (f *forecast) hedge() float32 {
	if f.even == 0 {
		return 0
	}
	return float32(math.Sqrt(math.Sqrt(float64(f.even)))) / f.even
}

// widen multiplies the gaps that are wide, up to a limit.
func (f *forecast) widen(factor, quota, limit float32) {
	for i := range f.rooms {
		r := &f.rooms[i]
		if wide(r.before, quota) {
			r.before = min(r.before*factor, limit)
		}
		if wide(r.after, quota) {
			r.after = min(r.after*factor, limit)
		}
	}
}

// large returns the bytes of the large values of l.
func (f *forecast) large(l leaf) (n int64) {
	for _, it := range f.items[l.lo:l.hi] {
		n += int64(it.Record.Ref().Length)
	}
	return n
}

// splitHeavy splits the leaves whose large values pass limit, so that arrays can
// be cut between them.
func (f *forecast) splitHeavy(leaves []leaf, limit int64) (out []leaf) {
	for _, l := range leaves {
		var bytes int64
		for i := l.lo; i < l.hi-1; i++ {
			if bytes += f.large(leaf{lo: i, hi: i + 1}); bytes >= limit {
				out = append(out, leaf{lo: l.lo, hi: i + 1, before: l.before})
				l.lo, l.before, bytes = i+1, 0, 0
			}
		}
		out = append(out, l)
	}
	return out
}

// group cuts leaves into arrays of at most about target bytes. A gap of at least
// front bytes also ends its array, so that its front can grow without rewriting it.
func (f *forecast) group(leaves []leaf, quota, target, front int64) (groups [][]leaf) {
	strong := func(open int) bool { return open > 1 && int64(open)*quota >= front }
	weights := make([]int64, len(leaves))
	var total int64
	for i, l := range leaves {
		if strong(l.before) {
			l.before = 0
		}
		if strong(l.after) {
			l.after = 0
		}
		weights[i] = int64(l.pages())*quota + f.large(l)
		total += weights[i]
	}
	share := total/((total+target-1)/target) + 1
	start, weight := 0, int64(0)
	for i, l := range leaves {
		weight += weights[i]
		if i == len(leaves)-1 || weight >= share || strong(l.after) || strong(leaves[i+1].before) {
			groups, start, weight = append(groups, leaves[start:i+1]), i+1, 0
		}
	}
	return groups
}

// create returns the draft of a new array of n empty pages, in key order in its file.
func (e *Editor) create(low []byte, n, pageSize int) (*draft, error) {
	m := Meta{
		File: e.set.NextFile, PageSize: pageSize, Low: low, Pages: make([]Page, n),
		Tree: learned.NewTree(n), Tail: int64(n+1) * int64(pageSize), Touched: e.set.Clock,
	}
	e.set.NextFile++
	for i := range m.Pages {
		m.Pages[i].Slot = uint32(i + 1)
	}
	f, err := e.store.create(m.File, e.set.Gen, pageSize, m.Tail)
	if f != nil {
		e.created = append(e.created, f)
	}
	return &draft{Array: &Array{Meta: m, file: f}, e: e, pending: make([][]page.Item, n)}, err
}
