package engine

import (
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
)

// gauges are the figures that the arrays do not keep.
type gauges struct {
	checkpoints, rewrites int64
	stalls                int64
	stallTime             time.Duration
	oldLogs               []oldLog // oldest first
}

// oldLog is a commit log that awaits a checkpoint.
type oldLog struct {
	number uint64
	size   int64
	open   bool // in Engine.log
}

// Stats is the state of a store.
type Stats struct {
	array.Totals
	array.Counters
	Arrays, Dictionaries, LostRanges   int64
	BufferedWrites, BufferedBytes      int64
	ReserveBytes                       int64
	LogBytes, GarbageBytes             int64
	Checkpoints, Rewrites              int64
	CacheBytes, CacheHits, CacheMisses int64
	Stalls                             int64
	StallTime                          time.Duration
	Health                             Health
	Cause                              error // of a Health other than Healthy
	Failures                           int64
}

// Stats reads no file but on a follower, and works after Close.
func (e *Engine) Stats() Stats {
	if e.follower != nil {
		return e.follower.stats()
	}
	return e.stats()
}

func (e *Engine) stats() Stats {
	tables, arrays := e.Source.Current()
	s := Stats{Totals: arrays.Totals, Counters: arrays.Counters, Arrays: int64(len(arrays.Arrays))}
	for _, x := range arrays.Extras {
		if x.Kind == format.Dictionary {
			s.Dictionaries++
		}
	}
	for _, loss := range arrays.Losses {
		s.LostRanges += int64(len(loss.Spans))
	}
	for _, t := range tables {
		entries, bytes := t.Written()
		s.BufferedWrites, s.BufferedBytes = s.BufferedWrites+entries, s.BufferedBytes+bytes
	}
	s.Health, s.Failures, s.ReserveBytes = Healthy, e.failures.Load(), e.spare.size.Load()
	if r := e.refusal.Load(); r != nil {
		s.Health, s.Cause = r.health, r
	}
	if e.log != nil {
		s.LogBytes = e.log.Size()
	}
	s.GarbageBytes, _ = e.store.Garbage(0)
	s.CacheBytes, s.CacheHits, s.CacheMisses = e.store.CacheStats()
	e.mu.Lock()
	defer e.mu.Unlock()
	g := e.gauges
	s.Checkpoints, s.Rewrites, s.Stalls, s.StallTime = g.checkpoints, g.rewrites, g.stalls, g.stallTime
	for _, l := range g.oldLogs {
		s.LogBytes += l.size
	}
	return s
}
