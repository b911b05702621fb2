package engine

import (
	"time"
)

// One table at most waits behind the one being written. So that no single write waits for the
// whole of a flush, writers slow down as the second table fills: each waits for its share, by
// the room that is left, of the time that the flush may yet take.

const (
	// Writers are slowed in this last share of a table.
	pacedShare = 3
	// Shorter waits than this are saved up.
	minWait = time.Millisecond
)

// pacer is the state of that. It is guarded by writeMu.
type pacer struct {
	longest time.Duration // of the latest flushes
	owed    time.Duration
	waited  bool // for the present flush
}

// pace slows a writer of so many bytes, if the last flush is still going on.
func (e *Engine) pace(batch int) {
	p, room := &e.pacer, e.cfg.BufferSize-e.table.Size()
	if room > e.cfg.BufferSize/pacedShare || room <= int64(batch) {
		return
	}
	select {
	case <-e.lastSealed.flushed:
		return
	default:
	}
	expected := max(p.longest*3/2, time.Since(e.lastSealed.sealed))
	if p.owed += time.Duration(float64(expected) * float64(batch) / float64(room)); p.owed >= minWait {
		timer := time.NewTimer(p.owed)
		defer timer.Stop()
		p.owed = max(p.owed-e.awaitFlush(timer.C), -minWait)
	}
}

// flushesLag reports whether the flush that writers have waited for is over. The next should
// then start at once, and not stand idle while they fill the room that was kept for waiting.
func (e *Engine) flushesLag() bool {
	if !e.pacer.waited || e.table.End() == 0 {
		return false
	}
	select {
	case <-e.lastSealed.flushed:
		return true
	default:
		return false
	}
}

// stall waits for the last flush to end.
func (e *Engine) stall() {
	select {
	case <-e.lastSealed.flushed:
	default:
		e.awaitFlush(nil)
	}
	e.pacer = pacer{longest: max(e.pacer.longest*7/8, e.lastSealed.took)}
}

// awaitFlush waits for the last flush to end, or for timeout, and returns how long that took.
func (e *Engine) awaitFlush(timeout <-chan time.Time) time.Duration {
	start := time.Now()
	select {
	case <-e.lastSealed.flushed:
	case <-timeout:
	}
	took := time.Since(start)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.gauges.stallTime += took; !e.pacer.waited {
		e.gauges.stalls++
	}
	e.pacer.waited = true
	return took
}
