package array

import (
	"bytes"
	"context"
	"errors"
	"runtime/debug"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
)

// Validate reports what is wrong with m, judged without its file.
func (m *Meta) Validate() error {
	size := int64(m.PageSize)
	switch {
	case size < page.MinSize || size > page.MaxSize || size&(size-1) != 0:
		return errors.New("bad page size")
	case m.Tree == nil || m.Tree.Leaves() != len(m.Pages):
		return errors.New("the actual LLAs do not cover the pages")
	case m.Tail < size || m.Tail/size >= 1<<32:
		return errors.New("bad tail")
	}
	slots := make(map[uint32]bool, len(m.Pages))
	fence, fenced := m.Low, false
	for _, p := range m.Pages {
		switch {
		case p.Slot != 0 && slots[p.Slot] || int64(p.Slot) >= m.Tail/size:
			return errors.New("a page's slot is taken, or lies past the tail")
		case int64(p.Used) > size || p.Used > 0 && (p.Slot == 0 || !p.Fenced):
			return errors.New("a page has bytes and no room for them")
		case p.Count < 0 || p.Debt < 0 || p.Bytes < 0 || p.Large < 0 || p.Used == 0 && (p.Tally != page.Tally{} || p.Debt > 0):
			return errors.New("a page's tally is impossible")
		case p.Fenced && fenced && bytes.Compare(fence, p.Fence) >= 0:
			return errors.New("fences out of order")
		}
		if slots[p.Slot] = true; p.Fenced && fenced {
			fence = p.Fence
		}
		fenced = fenced || p.Fenced
	}
	if !fenced {
		return errors.New("no page is fenced")
	}
	return nil
}

// Check verifies the array at index i, and returns all that is wrong with it.
func (s *Set) Check(ctx context.Context, i int) (errs []error) {
	a := s.Arrays[i]
	err := a.file.VerifyHeader()
	if err == nil {
		if err = a.Validate(); err == nil && a.fencedSpan(len(a.fenced)-1).Empty() {
			err = errors.New("a fence lies in the next array")
		}
		if err != nil {
			err = format.Corrupt(a.file.Name(), 0, err.Error())
		}
	}
	if d := (*format.Damage)(nil); errors.As(err, &d) {
		err = &format.Damage{File: d.File, Offset: d.Offset, Reason: d.Reason, Ranged: true, Start: a.Low, End: a.High}
	}
	if err != nil {
		if errs = append(errs, err); a.file.Broken() != nil {
			return errs
		}
	}
	for k := 0; k < len(a.fenced) && ctx.Err() == nil; k++ {
		l := Leaf{a, k}
		if err := s.checkPage(l, &errs); err != nil {
			errs = append(errs, l.Damage(err))
		}
	}
	return errs
}

// checkPage returns what is wrong with a page, and adds its bad large values to errs.
func (s *Set) checkPage(l Leaf, errs *[]error) (err error) {
	defer s.Guard(debug.SetPanicOnFault(true), &err)
	b, err := l.reread()
	if err != nil || b == nil {
		return err
	}
	if err := page.Audit(b); err != nil {
		return err
	}
	first, last, err := page.Ends(b)
	if err != nil {
		return err
	}
	if span := l.Span(); bytes.Compare(first, span.Start) < 0 || !record.Below(last, span.End) {
		return errors.New("a key lies outside its page's fences")
	}
	live, err := page.AppendLive(nil, b, 0)
	if err != nil {
		return err
	}
	var tally page.Tally
	var value []byte
	for _, it := range live {
		if tally.Add(it.Record, 1); it.Record.Kind() == record.Large {
			if value, err = l.AppendValue(value[:0], it.Record); err != nil {
				*errs = append(*errs, err)
			}
		}
	}
	if p := l.page(); p.Debt == 0 && tally != p.Tally || tally.Count > p.Count || tally.Count < p.Count-p.Debt {
		return errors.New("the page's tally is wrong")
	}
	return nil
}
