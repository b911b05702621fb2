package engine

import (
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/marks"
	"github.com/lladb/db/vfs"
)

// followers is the writer's side of the rules in follower.go. It only looks at marks, and
// never waits for one. But for announce and holding, it is guarded by durableMu.
type followers struct {
	marks    vfs.Marks // nil if there can be no followers
	firstLog uint64
	since    uint64       // the lowest number by which a follower may know the last checkpoint
	past     []checkpoint // those before it that may still be read
	// leftovers are files that only the checkpoints of earlier writers have.
	leftovers []string
	holding   atomic.Bool
}

// checkpoint is a set of arrays, and the numbers that followers know it by.
type checkpoint struct{ from, to, gen uint64 }

// markOf returns the mark for a log's number, in one of the ranges of package marks.
func markOf(base int64, log uint64) int64 { return base + int64(min(log, marks.Span-1)) }

// heed tells followers that this writer looks at their marks, if it can.
func (f *followers) heed(m vfs.Marks) {
	if m != nil && m.Unmark(marks.Heedless, marks.Heedless+1) == nil {
		f.marks = m
	}
}

// announce marks a commit log as this writer's, before it is created.
func (f *followers) announce(log uint64) error {
	if f.marks == nil {
		return nil
	}
	if f.firstLog == 0 {
		f.firstLog = log
	}
	return f.marks.Mark(markOf(marks.Logs, f.firstLog), markOf(marks.Logs, log)+1)
}

// inheritedGen stands for the sets of earlier writers. The one that a store opens with comes next.
const inheritedGen = 0

// supersede notes that a follower who knows its checkpoint by a number below end may be
// reading the set numbered gen.
func (f *followers) supersede(gen, end uint64) {
	if f.marks != nil {
		f.past = append(f.past, checkpoint{f.since, end, gen})
	}
}

// reading reports whether a follower may be reading a checkpoint in a range of numbers. If
// their commit logs are gone and none is, none ever will.
func (f *followers) reading(from, to uint64) bool {
	if f.marks == nil || from >= to {
		return false
	}
	marked, err := f.marks.Marked(markOf(marks.Checkpoints, from), markOf(marks.Checkpoints, to-1)+1)
	return marked || err != nil
}

// removeLeftovers removes files that the last checkpoint does not name, or has collect do so
// once no follower reads them. The commit logs come first.
func (e *Engine) removeLeftovers(names []string) error {
	f := &e.followers
	f.supersede(inheritedGen, e.logNumber)
	for _, name := range names {
		if kind, _, _ := format.ParseName(name); kind != format.CommitLog && f.reading(0, e.logNumber) {
			f.leftovers = append(f.leftovers, name)
			f.holding.Store(true)
		} else if err := e.cfg.FS.Remove(e.path(name)); err != nil {
			return err
		}
	}
	return nil
}

// followed returns the Gen of each set that followers hold, and removes the leftovers once
// they hold none of an earlier writer's.
func (e *Engine) followed() (held []uint64) {
	f := &e.followers
	f.past = slices.DeleteFunc(f.past, func(c checkpoint) bool { return !f.reading(c.from, c.to) })
	for _, c := range f.past {
		held = append(held, c.gen)
	}
	if !slices.Contains(held, inheritedGen) {
		for _, name := range f.leftovers {
			if err := e.cfg.FS.Remove(e.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				e.cfg.Logger.Warn("could not give space back", "error", err)
			}
		}
		f.leftovers = nil
	}
	f.holding.Store(len(held) > 0)
	return held
}
