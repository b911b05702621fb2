package edit

import (
	"runtime/debug"
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/plan"
	"github.com/lladb/db/internal/record"
)

// An array is cold once this many times the target has been flushed past it.
const coldAfter = 8

// small reports whether a has little in it and no prospect of more.
func (e *Editor) small(a *array.Array) bool {
	target := e.target()
	return a.Totals.Live < target/minArrayShare &&
		(a.Totals.Live < a.Built/2 || e.set.Clock-a.Touched > uint64(coldAfter*target))
}

// wasteful reports whether an idle store should rebuild a.
func (s *Store) wasteful(a *array.Array) bool {
	dead := a.Totals.Dead
	if !s.files.CanPunch() {
		dead += a.Waste
	}
	return dead > a.Totals.Live/4+deadSlack(a.PageSize) || a.Totals.Live+deadSlack(a.PageSize) < a.Built/8
}

// Wasteful reports whether some array of set has much space to give back.
func (s *Store) Wasteful(set *array.Set) bool { return slices.ContainsFunc(set.Arrays, s.wasteful) }

// Join makes one array of each run of small neighbours.
func (e *Editor) Join() error {
	for i := 0; i < len(e.set.Arrays); i++ {
		if n := e.countJoinable(i, e.small); n > 1 {
			if _, err := e.rewrite(i, n); err != nil {
				return err
			}
		}
	}
	return nil
}

// Reclaim rebuilds the first array that has much space to give back, if any.
func (e *Editor) Reclaim() error {
	for i, a := range e.set.Arrays {
		if e.store.wasteful(a) {
			_, err := e.rewrite(i, 1)
			return err
		}
	}
	return nil
}

// Compact rebuilds the first arrays that span reaches, about one array's worth. It
// returns the part of span that is left.
func (e *Editor) Compact(span record.Span) (rest record.Span, err error) {
	done := record.Span{End: []byte{}}
	if len(e.set.Arrays) == 0 {
		return done, nil
	}
	i := e.set.Locate(span.Start)
	n := max(1, e.countJoinable(i, func(a *array.Array) bool { return record.Below(a.Low, span.End) }))
	if span.Start, err = e.rewrite(i, n); span.Start == nil {
		return done, err
	}
	return span, err
}

// countJoinable returns how many arrays from i on pass test and together make at most one array.
func (e *Editor) countJoinable(i int, test func(*array.Array) bool) (n int) {
	room := e.target() / (1 + plan.Horizon)
	for _, a := range e.set.Arrays[i:] {
		if room -= a.Totals.Live; room < 0 || !test(a) {
			break
		}
		n++
	}
	return n
}

// rewrite rebuilds n arrays from i on, and returns where their keys end.
func (e *Editor) rewrite(i, n int) (high []byte, err error) {
	defer e.set.Guard(debug.SetPanicOnFault(true), &err)
	edits := make([]*arrayEdit, n)
	for j := range edits {
		edits[j] = e.editArray(e.set.Arrays[i+j])
	}
	arrays, err := e.rebuild(edits, buildOptions{whole: true})
	if err != nil {
		return nil, err
	}
	e.set.Replace(slices.Replace(e.set.Arrays, i, i+n, arrays...))
	return edits[n-1].high, nil
}
