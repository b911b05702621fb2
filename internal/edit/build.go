package edit

import (
	"errors"
	"io/fs"
	"math"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout/learned"
)

type buildOptions struct {
	high    []byte // the bound of the keys, for what the caller expects
	reserve int64  // the least that fronts are expected to bring
	whole   bool   // do not cut at fronts
}

// rebuild writes the records of neighbouring arrays to new arrays.
func (e *Editor) rebuild(edits []*arrayEdit, opts buildOptions) ([]*array.Array, error) {
	items := e.gathered[:0]
	for _, ae := range edits {
		var stored int64
		var err error
		if items, stored, err = ae.gather(items, 0, len(ae.Pages), true); err != nil {
			return nil, err
		}
		e.set.Counters.RebuiltBytes += stored
		e.retire(ae.old)
	}
	e.gathered, opts.high = items, edits[len(edits)-1].high
	arrays, err := e.build(edits[0].Low, items, opts)
	e.set.Counters.Epochs++
	e.set.Counters.Splits += int64(max(len(arrays)-len(edits), 0))
	e.set.Counters.Joins += int64(max(len(edits)-max(len(arrays), 1), 0))
	return arrays, err
}

// build starts an epoch: it writes items to as many new arrays as they and the
// records expected among them need. low is the first array's bound.
func (e *Editor) build(low []byte, items []page.Item, opts buildOptions) ([]*array.Array, error) {
	if len(items) == 0 {
		return nil, nil
	}
	epoch := plan.Epoch{
		Span: record.Span{Start: low, End: opts.high}, PageSize: pageSizeFor(items, e.store.cfg.PageSize),
		Target: e.target(), MinFront: e.minArray(), Reserve: opts.reserve, Seed: e.set.NextFile,
	}
	if opts.whole {
		epoch.MinFront = math.MaxInt64
	}
	var arrays []*array.Array
	for _, cuts := range e.store.planner.Build(sized(items), epoch) {
		ae, err := e.create(cuts[0].Fence, plan.CountPages(cuts), epoch.PageSize)
		if err != nil {
			return nil, err
		}
		ae.assign(0, items, cuts)
		a, err := ae.finish()
		if err != nil {
			return nil, err
		}
		a.Built = a.Totals.Live
		arrays = append(arrays, a)
	}
	return arrays, nil
}

// create starts a new array of n empty pages, in key order in its file.
func (e *Editor) create(low []byte, n, pageSize int) (*arrayEdit, error) {
	m := array.Meta{
		File: e.set.NextFile, PageSize: pageSize, Low: low, Pages: make([]array.Page, n),
		Tree: learned.NewTree(n), Tail: int64(n+1) * int64(pageSize), Touched: e.set.Clock,
	}
	e.set.NextFile++
	for i := range m.Pages {
		m.Pages[i].Slot = uint32(i + 1)
	}
	f, err := e.store.files.Create(m.File, e.set.Gen, pageSize, m.Tail)
	for ; errors.Is(err, fs.ErrExist); e.set.NextFile++ { // the name is somebody else's, or a failed edit's
		m.File = e.set.NextFile
		f, err = e.store.files.Create(m.File, e.set.Gen, pageSize, m.Tail)
	}
	if f != nil {
		e.created = append(e.created, f)
	}
	return &arrayEdit{Meta: m, file: f, e: e, pending: make([][]page.Item, n)}, err
}
