package edit

import (
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/page"
)

const (
	// A flush is thin, for an array, if the pages that it reaches get less than this share of their
	// size each. Most of what the disk would then write is the rest of part-filled blocks.
	thinShare = 96
	// It must reach this many pages for that to matter.
	minThinPages = 8
	// An inbox is dealt out to the pages at about a third of the array, or these many bytes or records.
	inboxShare, maxInboxBytes, maxInboxRecords = 3, 64 << 20, 1 << 18
	// Inboxes slow scans and counts. They are not used while those want one page in this many between two flushes.
	scannedShare = 64
)

// Scanned reports whether many pages of set have been wanted in key order since the last flush.
func (s *Store) Scanned(set *array.Set) bool {
	return !s.cfg.Eager && (s.cache.Ordered.Sum()-s.ordered.Load())*scannedShare > set.Totals.Pages
}

// enqueue returns a with items in its inbox, or nil if they should go to its pages.
func (w *worker) enqueue(a *array.Array, items []page.Record, deleted record.Spans) (*array.Array, error) {
	if !w.queue || len(deleted) > 0 || a.Version == 1 || a.Handle().Broken() != nil ||
		!w.thin(a, items) || w.inboxFull(a, items) || pageSizeFor(items, a.PageSize) > a.PageSize {
		return nil, nil
	}
	m, in := a.Meta, a.Inbox
	if in.Used == 0 {
		in.Slot, _ = a.Handle().Claim(m.Tail, 0)
		in.Sum = page.Seed(m.File, m.Offset(in.Slot))
	}
	w.run, in.Sum = page.Append(w.run[:0], in.Sum, w.set.Clock, items)
	w.written[a.Handle()] = true
	if err := a.Handle().Write(w.run, m.Offset(in.Slot)+int64(in.Used)); err != nil {
		return nil, err
	}
	for _, r := range items {
		in.Add(r, 1)
		in.Note(r)
	}
	in.Used, in.Debt = in.Used+uint32(len(w.run)), in.Debt+int32(len(items))
	w.counters.QueuedBytes += costOf(items)
	w.use(&m, items, 1)
	// Nothing else is claimed while the inbox has records, so it can grow with the tail.
	m.Inbox, m.Tail, m.Touched = in, m.Offset(in.Slot)+int64(in.Used), w.set.Clock
	if err := a.Handle().Grow(m.Tail, w.set.Gen); err != nil {
		return nil, err
	}
	return a.Queue(m), nil
}

// inboxFull reports whether a's inbox has no room for items.
func (w *worker) inboxFull(a *array.Array, items []page.Record) bool {
	// Inboxes fill at the same pace, and should not all be dealt out by one flush.
	luck := 0.6 + 0.8*float64((a.File+uint64(a.Inbox.Slot)<<32)*0x9e3779b97f4a7c15>>56)/256
	bytes := a.Totals.Live - a.Totals.Large - int64(a.Inbox.Bytes)
	records := float64(a.Totals.Records - int64(a.Inbox.Count))
	// Half of all that the inboxes may have is theirs at any one time.
	allowed := records * 2 * float64(w.store.cache.MaxQueued()) / float64(w.set.Totals.Records+1)
	return float64(int64(a.Inbox.Used)+costOf(items)) > luck*float64(min(bytes/inboxShare, maxInboxBytes)) ||
		float64(int(a.Inbox.Debt)+len(items)) > luck*min(records/inboxShare, maxInboxRecords, allowed)
}

// thin reports whether items would bring each of a's pages little.
func (w *worker) thin(a *array.Array, items []page.Record) bool {
	thin, minPages := int64(a.PageSize/thinShare), int64(minThinPages)
	if w.store.cfg.Eager {
		thin, minPages = int64(a.PageSize), 1
	}
	if a.Inbox.Used > 0 {
		thin, minPages = 2*thin, 1 // to deal it out early has a price too
	}
	var least int64
	for _, r := range items {
		least += int64(r.Size() - len(r.Key()))
	}
	if least >= thin*int64(a.Fenced()) {
		return false
	}
	// Keys may take most of the room, and a sample shows that at less cost.
	const sample = 256
	if len(items) > 2*sample {
		if touch(items[:sample]); w.measure(items[:sample]).bytes*int64(len(items))/sample > thin*int64(a.Fenced())*9/8 {
			return false
		}
	}
	touch(items)
	total := w.measure(items).bytes
	var pages int64
	for ; len(items) > 0; pages++ {
		n := countBelow(items, a.Find(items[0].Key()).Span().End)
		if costOf(items[:n]) > max(int64(a.PageSize), thin) { // a front, whose page would be slow to read
			return false
		}
		items = items[n:]
	}
	return a.Inbox.Used > 0 && total < int64(a.PageSize) || pages >= minPages && total < thin*pages
}

// deal empties the inbox. It returns its records, without those in deleted, and with items laid over them.
func (ae *arrayEdit) deal(items []page.Record, deleted record.Spans) (_ []page.Record, err error) {
	w := ae.w
	if ae.Inbox.Used == 0 {
		return items, nil
	}
	if len(deleted) == 0 || !deleted[0].Covers(ae.span()) {
		if w.queued, err = ae.old.AppendQueued(w.queued[:0], &w.local, w.set.Clock); err != nil {
			return nil, err
		}
	}
	if len(deleted) > 0 {
		w.queued = slices.DeleteFunc(w.queued, func(r page.Record) bool { return deleted.Holds(r.Key()) })
	}
	ae.dead = append(ae.dead, ae.file.DeadSlots(w.set.Gen, ae.Inbox.Slot, int64(ae.Inbox.Used)))
	ae.Waste, ae.Inbox = ae.Waste+int64(ae.Inbox.Used), array.Page{}
	w.dealt = overlay(w.dealt[:0], w.queued, items)
	return w.dealt, nil
}

// Unsettled reports whether Settle would change set.
func (s *Store) Unsettled(set *array.Set) bool { return slices.ContainsFunc(set.Arrays, s.unsettled) }

func (s *Store) unsettled(a *array.Array) bool {
	return a.Handle().Broken() == nil && (a.Inbox.Used > 0 || s.wantsIndexes(a))
}

// Settle leaves the arrays as readers like them best: with empty inboxes, and their indexes stored.
func (e *Editor) Settle() error {
	if !e.store.Unsettled(e.set) {
		return nil
	}
	return e.replace(len(e.set.Arrays), func(w *worker, i int) (arrays []*array.Array, err error) {
		if arrays = []*array.Array{e.set.Arrays[i]}; !e.store.unsettled(arrays[0]) {
			return arrays, nil
		}
		if arrays[0].Inbox.Used > 0 {
			arrays, err = w.update(arrays[0], nil, nil)
		}
		for j := 0; j < len(arrays) && err == nil; j++ {
			arrays[j], err = w.storeIndexes(arrays[j])
		}
		return arrays, err
	})
}
