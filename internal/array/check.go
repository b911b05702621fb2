package array

import (
	"bytes"
	"context"
	"errors"
	"runtime/debug"

	"github.com/lladb/db/internal/arena"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/pagedir"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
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
	case m.Offset(m.Inbox.Slot)+int64(m.Inbox.Used) > m.Tail || m.Offset(m.Indexes.Slot)+int64(m.Indexes.Used) > m.Tail:
		return errors.New("the inbox or the indexes lie past the tail")
	}
	slots := make(map[uint32]bool, len(m.Pages))
	fence, fenced := m.Low, false
	for _, p := range m.Pages {
		switch {
		case p.Slot != 0 && slots[p.Slot] || int64(p.Slot) >= m.Tail/size:
			return errors.New("a page's slot is taken, or lies past the tail")
		case int64(p.Used) > size || p.Used > 0 && (p.Slot == 0 || !p.Fenced):
			return errors.New("a page has bytes and no room for them")
		case p.IndexAt > m.Indexes.Used:
			return errors.New("a page's index lies outside the indexes")
		case p.Count < 0 || p.Debt < 0 || p.Bytes < 0 || p.Large < 0 || p.Used == 0 && (p.Tally != Tally{} || p.Debt > 0):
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
		m := a.Meta
		m.Pages = a.WholePages()
		if err = m.Validate(); err == nil && a.fencedSpan(len(a.fenced)-1).Empty() {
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
	if err := s.checkInbox(a); err != nil {
		errs = append(errs, err)
	} else if err := s.checkQueued(a, &errs); err != nil {
		errs = append(errs, err)
	}
	for k := 0; k < len(a.fenced) && ctx.Err() == nil; k++ {
		l := Leaf{a, k}
		l.readAhead()
		if err := s.checkPage(l, &errs); err != nil {
			errs = append(errs, l.Damage(err))
		}
	}
	return errs
}

// CheckExtras returns what is wrong with the files that s has besides its arrays, and its losses.
func (s *Set) CheckExtras() (errs []error) {
	for _, x := range s.Extras {
		if x.Kind == format.Array {
			continue
		}
		err := x.Handle.VerifyHeader()
		if err == nil && x.Kind == format.Dictionary {
			err = x.Handle.VerifyDictionary()
		}
		errs = append(errs, err)
	}
	for _, d := range s.Lost(record.Span{}) {
		errs = append(errs, d)
	}
	return errs
}

// auditWithin checks a verified page whose keys should lie in span.
func auditWithin(b []byte, span record.Span) error {
	if err := page.Audit(b); err != nil {
		return err
	}
	first, last, err := pagedir.Ends(b)
	if err == nil && (bytes.Compare(first, span.Start) < 0 || !record.Below(last, span.End)) {
		return errors.New("a key lies outside its page's fences")
	}
	return err
}

func (s *Set) checkInbox(a *Array) (err error) {
	if a.Inbox.Used == 0 {
		return nil
	}
	defer func() {
		if err != nil {
			err = a.inboxDamage(err)
		}
	}()
	defer s.Guard(debug.SetPanicOnFault(true), &err)
	b, err := a.verified(&a.Inbox, 0)
	if err != nil {
		return err
	}
	return auditWithin(b, a.Span())
}

// checkQueued adds the bad values of a's inbox to errs.
func (s *Set) checkQueued(a *Array, errs *[]error) (err error) {
	defer s.Guard(debug.SetPanicOnFault(true), &err)
	records, err := a.AppendQueued(nil, new(arena.Arena), 0)
	s.checkValues(a, DropDead(records, 0), errs)
	return err
}

func (s *Set) checkValues(a *Array, records []page.Record, errs *[]error) {
	var buf []byte
	for _, r := range records {
		if r.Kind() == page.Plain {
			continue
		}
		func() {
			var err error
			defer func() {
				if err != nil {
					*errs = append(*errs, err)
				}
			}()
			defer s.Guard(debug.SetPanicOnFault(true), &err)
			buf, err = a.Find(r.Key()).AppendValue(buf[:0], r.Key(), r)
		}()
	}
}

// checkPage returns what is wrong with a page, and adds its bad values to errs.
func (s *Set) checkPage(l Leaf, errs *[]error) (err error) {
	defer s.Guard(debug.SetPanicOnFault(true), &err)
	p := l.page()
	if err := s.audit(l); err != nil || p.Used == 0 {
		return err
	}
	live, err := l.AppendLive(nil, new(arena.Arena), 0, 0)
	if err != nil {
		return err
	}
	s.checkValues(l.array, live, errs)
	var tally Tally
	for _, r := range live {
		tally.Add(r, 1)
		if deadline := value.Deadline(r); deadline != 0 && !someDue(p.Earliest, deadline) || p.AllDue(deadline-1) || deadline == 0 && p.AllDue(Never) {
			return errors.New("a deadline lies outside its page's")
		}
	}
	if tally.Count > p.Count || tally.Count < p.Count-p.Debt || p.Debt == 0 && (tally.Bytes != p.Bytes || tally.Large != p.Large) {
		return errors.New("the page's tally is wrong")
	}
	if p.IndexAt != 0 {
		if _, err := l.storedIndex(); err != nil {
			// No key is affected, since the page stands in for it.
			*errs = append(*errs, format.Corrupt(l.array.Name(), l.array.Offset(l.array.Indexes.Slot)+int64(p.IndexAt-1), "a page's index: "+err.Error()))
		}
	}
	return nil
}
