package edit

import (
	"math"
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout/learned"
	"github.com/lladb/db/page"
)

type buildOptions struct {
	high    []byte // the bound of the keys, for what the caller expects
	reserve int64  // the least that fronts are expected to bring
	whole   bool   // do not cut at fronts
	steady  bool   // see [plan.Epoch]
}

// rebuild writes the records of neighbouring arrays to new arrays.
func (w *worker) rebuild(edits []*arrayEdit, opts buildOptions) (arrays []*array.Array, err error) {
	w.gathered = w.gathered[:0]
	for _, ae := range edits {
		n, stored := len(w.gathered), int64(0)
		w.gathered = slices.Grow(w.gathered, int(ae.old.Totals.Records)+ae.incoming)
		if w.gathered, stored, err = ae.gather(w.gathered, 0, len(ae.Pages)); err != nil {
			return nil, err
		}
		if err := w.repack(w.gathered[n:], ae.old); err != nil {
			return nil, err
		}
		w.counters.RebuiltBytes += stored
		opts.steady = opts.steady || w.old.Due(ae.old, w.now) > ae.old.Totals.Live/dueShare
		w.retire(ae.old)
	}
	opts.high = edits[len(edits)-1].high
	arrays, err = w.build(edits[0].Low, w.gathered, opts)
	w.counters.Epochs++
	w.counters.Splits += int64(max(len(arrays)-len(edits), 0))
	w.counters.Joins += int64(max(len(edits)-max(len(arrays), 1), 0))
	return arrays, err
}

// build starts an epoch: it writes items to as many new arrays as they and the
// records expected among them need. low is the first array's bound.
func (w *worker) build(low []byte, items []page.Record, opts buildOptions) ([]*array.Array, error) {
	if len(items) == 0 {
		return nil, nil
	}
	epoch := plan.Epoch{
		Span: record.Span{Start: low, End: opts.high}, PageSize: pageSizeFor(items, w.pageSize()),
		Target: w.target(meanKeySize(items)), MinFront: w.minArray(), Reserve: opts.reserve, Steady: opts.steady,
	}
	if opts.whole {
		epoch.MinFront = math.MaxInt64
	}
	var arrays []*array.Array
	for _, cuts := range w.planEpoch(items, epoch) {
		l := w.lay(items, cuts, epoch.PageSize)
		ae, err := w.create(cuts[0].Fence, plan.CountPages(l.cuts), epoch.PageSize)
		if err != nil {
			return nil, err
		}
		ae.assign(0, l)
		w.use(&ae.Meta, items[cuts[0].Lo:cuts[len(cuts)-1].Hi], 1)
		a, err := ae.finish()
		if err != nil {
			return nil, err
		}
		a.Built = a.Totals.Live
		arrays = append(arrays, a)
	}
	return arrays, nil
}

func (w *worker) planEpoch(items []page.Record, epoch plan.Epoch) [][]plan.Cut {
	w.mu.Lock()
	epoch.Seed = w.set.NextFile + uint64(len(items))
	w.mu.Unlock()
	defer w.store.planning()()
	return w.store.planner.Build(sized(items), epoch)
}

// create starts a new array of n empty pages, in key order in its file.
func (w *worker) create(low []byte, n, pageSize int) (_ *arrayEdit, err error) {
	ae := &arrayEdit{w: w, pending: make([]run, n), Meta: array.Meta{
		PageSize: pageSize, Low: low, Pages: make([]array.Page, n), Tree: learned.NewTree(n),
		Tail: int64(n+1) * int64(pageSize), Touched: w.set.Clock, Version: format.Version,
	}}
	for i := range ae.Pages {
		ae.Pages[i].Slot = uint32(i + 1)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	ae.file, ae.File, err = w.createFile(format.Array, pageSize, ae.Tail)
	return ae, err
}
