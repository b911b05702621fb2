package edit

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/lladb/db/internal/arena"
	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
)

// Quarantine rebuilds the array that an earlier edit found damaged, without its bad pages, so
// that edits can go on. Their keys become losses, and the array's file is kept for salvage.
// It returns cause if that names no array that is damaged now.
func (e *Editor) Quarantine(cause error) error {
	var d *format.Damage
	if !errors.As(cause, &d) {
		return cause
	}
	i := slices.IndexFunc(e.set.Arrays, func(a *array.Array) bool { return a.Name() == d.File })
	if i < 0 {
		return cause
	}
	return e.rewrite(i, 1, func(ae *arrayEdit) error {
		before := len(e.set.Losses)
		if ae.dropDamage(); len(e.set.Losses) == before {
			return cause
		}
		e.set.Extras = append(e.set.Extras, array.Extra{File: ae.File, Kind: format.Array, Size: ae.old.Totals.Allocated, PageSize: ae.PageSize, Handle: ae.file})
		slices.SortFunc(e.set.Extras, func(a, b array.Extra) int { return cmp.Compare(a.File, b.File) })
		return nil
	})
}

// dropDamage turns what cannot be read into losses.
func (ae *arrayEdit) dropDamage() {
	a := ae.old
	pages, inbox := ae.w.set.Inspect(a)
	if inbox != nil { // any page may be out of date
		ae.lose(a.Span(), &a.Inbox, inbox)
		ae.Inbox = array.Page{}
		for i := range ae.Pages {
			ae.Pages[i].Used = 0
		}
		return
	}
	for _, i := range slices.Sorted(maps.Keys(pages)) {
		ae.lose(a.Leaf(i).Span(), &a.Pages[i], pages[i])
		ae.Pages[i].Used = 0
	}
	// The large values of format version 1 go with their array's file.
	for i := 0; i < len(ae.Pages) && a.Values > 0; i++ {
		if ae.Pages[i].Used == 0 {
			continue
		}
		live, _ := a.Leaf(i).AppendLive(nil, new(arena.Arena), 0, 0) // the rebuild meets any failure again
		for _, r := range live {
			var s value.Stored
			if r.Kind() != page.Tail || s.Parse(r) != nil {
				continue
			}
			if _, err := a.AppendData(nil, s.Ref); errors.Is(err, format.ErrCorrupt) {
				ae.lose(record.Only(r.Key()), new(array.Page), err)
				ae.pending[i].items = append(ae.pending[i].items, page.NewRecord(page.Tombstone, r.Key(), nil, 0))
			}
		}
	}
}

// lose records that the keys of span were in p, which is damaged.
func (ae *arrayEdit) lose(span record.Span, p *array.Page, cause error) {
	set := ae.w.set
	loss := array.Loss{
		Spans: record.Spans{span}, Reason: cause.Error(), File: ae.File, Offset: ae.Offset(p.Slot), Used: p.Used, Sum: p.Sum,
		Files: []uint64{ae.File},
	}
	if d := (*format.Damage)(nil); errors.As(cause, &d) {
		loss.Reason = d.Reason
	}
	set.Counters.Losses++
	// A file that is gone takes all its pages with it, and those make one loss.
	if n := len(set.Losses) - 1; n >= 0 && ae.file.Broken() != nil && set.Losses[n].File == ae.File {
		set.Losses[n].Spans = set.Losses[n].Spans.Union(loss.Spans)
		return
	}
	for _, u := range ae.Uses {
		loss.Files = append(loss.Files, u.File)
	}
	set.Losses = append(slices.Clip(set.Losses), loss)
}

// usesFlawed reports whether a uses a damaged value file or dictionary. Only a rebuild
// can tell whether deletes have ended that use.
func usesFlawed(a *array.Array) bool {
	return slices.ContainsFunc(a.Uses, func(u array.Use) bool { return u.Handle.Flawed() })
}

// heal takes the keys that w deletes out of the losses.
func (e *Editor) heal(w Writes) {
	if len(e.set.Losses) == 0 {
		return
	}
	losses := slices.Clone(e.set.Losses)
	for i := range losses {
		var left record.Spans
		for _, lost := range losses[i].Spans {
			for _, lost := range without(lost, w.Deleted.Within(lost)) {
				var known record.Spans
				for _, r := range w.Items[countBelow(w.Items, append([]byte{}, lost.Start...)):countBelow(w.Items, lost.End)] {
					// A span of one key is as well known once that is put.
					if only := record.Only(r.Key()); isTombstone(r) || only.Covers(lost) {
						known = append(known, only)
					}
				}
				left = append(left, without(lost, known)...)
			}
		}
		losses[i].Spans = left
	}
	e.set.Losses = slices.DeleteFunc(losses, func(l array.Loss) bool { return len(l.Spans) == 0 })
}

// without returns what is left of span by cuts, which are in order.
func without(span record.Span, cuts record.Spans) record.Spans {
	left := record.Spans{span}
	for _, cut := range cuts {
		last := max(len(left)-1, 0) // no cut reaches the others
		left = append(left[:last], left[last:].Without(cut)...)
	}
	return left
}
