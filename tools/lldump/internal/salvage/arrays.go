package salvage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sort"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/pagedir"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/value"
	"github.com/lladb/db/page"
	"github.com/lladb/db/tools/lldump/internal/inspect"
)

func everyKey([]byte) bool { return true }

// holes are losses that share no key, in key order.
type holes []Loss

// fill reports whether key is in a hole, which is then stale and no longer empty.
func (h holes) fill(key []byte) bool {
	i := sort.Search(len(h), func(i int) bool { return record.Below(key, h[i].End) })
	if i == len(h) || bytes.Compare(key, h[i].Start) < 0 {
		return false
	}
	h[i].Stale = true
	return true
}

// copyArrays copies older records before newer ones, which replace them in the sink.
func (s *Source) copyArrays(ctx context.Context) error {
	if s.store == nil {
		files, foreign := s.own(format.Array, s.folder.Arrays)
		if err := s.lose(record.Span{}, true, foreign); err != nil {
			return err
		}
		return s.copyFound(ctx, files, everyKey)
	}
	var lost []holes
	for _, loss := range s.store.Losses {
		h, err := s.copyLoss(ctx, loss)
		if lost = append(lost, h); err != nil {
			return err
		}
	}
	note := func(key []byte) bool {
		for _, h := range lost {
			h.fill(key)
		}
		return true
	}
	for _, a := range s.store.Arrays {
		if err := s.copyArray(ctx, a, note); err != nil {
			return err
		}
	}
	for _, h := range lost {
		s.report.Losses = append(s.report.Losses, h...)
	}
	return nil
}

// copyLoss copies what the old file has of keys that the store gave up. Those that
// were deleted since are no longer part of the loss.
func (s *Source) copyLoss(ctx context.Context, loss array.Loss) (h holes, err error) {
	for _, span := range loss.Spans {
		h = append(h, Loss{span, false, format.Name(format.Array, loss.File), loss.Offset, loss.Reason})
	}
	files, _ := s.own(format.Array, []uint64{loss.File}) // the holes say enough
	return h, s.copyFound(ctx, files, h.fill)
}

// copyArray copies a's good pages, then what a search finds of the others, then its inbox.
func (s *Source) copyArray(ctx context.Context, a *inspect.Array, wanted func(key []byte) bool) error {
	var h holes
	for i := range a.Pages {
		hole, err := s.copyPage(a, &a.Pages[i], wanted)
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		h = append(h, hole...)
	}
	files, _ := s.own(format.Array, []uint64{a.Number}) // the holes say enough
	if len(h) > 0 {
		if err := s.copyFound(ctx, files, h.fill); err != nil {
			return err
		}
		s.report.Losses = append(s.report.Losses, h...)
	}
	h, err := s.copyPage(a, &a.Inbox, wanted)
	if len(h) == 0 {
		return err
	}
	h[0].Stale = true // any page may be out of date
	s.report.Losses = append(s.report.Losses, h...)
	found, err := s.search(ctx, files)
	for _, f := range found {
		if err == nil && f.offset >= a.Inbox.Offset && f.offset < a.Inbox.Offset+int64(a.Inbox.Used) {
			err = s.copyCluster(ctx, []fragment{f}, wanted)
		}
	}
	return err
}

// copyPage copies p, or returns the hole that it leaves.
func (s *Source) copyPage(a *inspect.Array, p *inspect.Page, wanted func(key []byte) bool) (_ holes, err error) {
	if s.bytes, err = a.Read(s.bytes, p); err == nil && p.Used > 0 {
		if p != &a.Inbox {
			s.report.Pages++
		}
		return nil, s.copyRuns(a.Home(p), s.bytes, wanted)
	} else if d := (*format.Damage)(nil); errors.As(err, &d) {
		return holes{{p.Span, false, d.File, d.Offset, d.Reason}}, nil
	}
	return nil, err
}

// copyRuns copies the newest record of each wanted key of p, which is audited.
func (s *Source) copyRuns(home inspect.Home, p []byte, wanted func(key []byte) bool) (err error) {
	s.keys.Reset()
	s.items, err = pagedir.AppendNewest(s.items[:0], &s.keys, p, 0)
	for _, r := range s.items {
		if err == nil && wanted(r.Key()) {
			err = s.copyRecord(home, r)
		}
	}
	return err
}

func (s *Source) copyRecord(home inspect.Home, r page.Record) error {
	if r.Kind() == page.Tombstone || record.Due(value.Deadline(r), s.report.Now) {
		return s.sink.Delete(r.Key())
	}
	var stored value.Stored
	err := stored.Parse(r)
	if err != nil {
		err = home.Damage(err)
	} else if s.value, err = s.folder.AppendValue(s.value[:0], home, &stored); err == nil {
		return s.put(r.Key(), s.value, stored.Deadline)
	}
	// An older value must not pass for this one.
	return cmp.Or(s.lose(record.Only(r.Key()), false, err), s.sink.Delete(r.Key()))
}
