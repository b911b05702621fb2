package engine

import (
	"fmt"
	"math"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/vfs"
)

const (
	// The commit log grows to at most about this many write buffers. That bounds
	// recovery, and a longer log lets each page gather more between two syncs.
	logBuffers = 8
	// A flush with a rebuild takes up to this many times its table's size, the table included.
	flushMemory = 4
	// A table is not sealed for its garbage while it has less than this.
	minGarbage = 1 << 20
	// lookEvery is how many bytes of writes pass between looks at that garbage.
	lookEvery = 64 << 10
)

// job is a sealed table on its way to the arrays, and perhaps to a checkpoint.
type job struct {
	table *memtable.Table // nil if there were no writes
	seq   uint64          // the last commit in it
	log   uint64          // the commit log that follows, or 0 for no checkpoint

	gen    uint64 // of arrays, which the flush sets, with moves
	arrays *array.Set
	moves  []array.Move

	flushed, done chan struct{}
	err           error // set before done is closed
}

func newJob(table *memtable.Table, seq uint64) *job {
	return &job{table: table, seq: seq, flushed: make(chan struct{}), done: make(chan struct{})}
}

// wait waits for a job to end. It takes what seal returns.
func (e *Engine) wait(j *job, err error) error {
	if err != nil {
		return err
	}
	<-j.done
	return j.err
}

// Flush puts all earlier commits in the arrays, and checkpoints them.
func (e *Engine) Flush() error {
	e.writeMu.Lock()
	var j *job
	err := e.writable()
	if err == nil {
		j, err = e.sealAll()
	}
	e.writeMu.Unlock()
	if err = e.wait(j, err); err == nil {
		e.store.Lend(0)
	}
	return err
}

// sealAll returns a job that checkpoints everything. The caller holds writeMu.
func (e *Engine) sealAll() (*job, error) {
	if err := e.failure(); err != nil {
		return nil, err
	}
	if e.lastCheckpoint.seq == e.log.Last() && !e.edited.Load() {
		return e.lastCheckpoint, nil
	}
	return e.seal(true, nil)
}

// makeRoom seals the table if a batch would overfill it, or if much of the store's
// space or of its readers' time would come back. The caller holds writeMu.
func (e *Engine) makeRoom(batch int) error {
	size := e.table.Size()
	full := size > 0 && size+int64(batch) > e.cfg.BufferSize
	if !full && size < e.nextLook {
		return nil
	}
	e.nextLook = size + min(lookEvery, size/8)
	_, arrays := e.Source.Current()
	live := arrays.Totals.Live
	wasteful := e.garbage(arrays) > max(minGarbage, (live+size)/4)
	if !full && !wasteful && !e.slowsReaders() {
		return nil
	}
	limit := min(logBuffers*e.cfg.BufferSize, live/2)
	if e.table.Stats().Deletes+e.table.Stats().Ranges > 0 {
		limit = min(limit, live/4)
	}
	if e.cfg.Knobs.CommitLogBytes > 0 {
		limit = e.cfg.Knobs.CommitLogBytes
	}
	_, waiting := e.store.Garbage(e.checkpointedGen())
	due := e.log.Size() >= limit || waiting > max(limit, live/4)
	_, err := e.seal(wasteful || due && (full || e.log.Size() > minGarbage), e.table)
	return err
}

// checkpointedGen returns the Gen of the last set that was sent to a checkpoint.
func (e *Engine) checkpointedGen() uint64 {
	select {
	case <-e.lastCheckpoint.flushed:
		return e.lastCheckpoint.gen
	default:
		return math.MaxUint64
	}
}

// garbage guesses how many bytes a flush of the table would free.
func (e *Engine) garbage(arrays *array.Set) int64 {
	s, size := e.table.Stats(), e.table.Size()
	n := s.Shadowed
	if t := arrays.Totals; t.Records > 0 {
		n += min(s.Deletes, t.Records) * (t.Live / t.Records)
	}
	if s.Ranges > 0 { // a store that deletes by range often deletes as much as it writes
		n += size
	}
	return n
}

// slowsReaders reports whether iterators have spent more on stepping over the
// table's tombstones than a flush would cost.
func (e *Engine) slowsReaders() bool {
	const flushCost, recordCost = 1 << 14, 16 // in steps
	s := e.table.Stats()
	return s.Deletes > 0 && e.Source.Skipped.Load() > flushCost+recordCost*s.Entries
}

// seal hands the table to the flusher, and starts one with the room that like
// needed. The caller holds writeMu.
func (e *Engine) seal(checkpoint bool, like *memtable.Table) (*job, error) {
	e.stall()
	if err := e.failure(); err != nil {
		return nil, err
	}
	if err := e.commit(e.applied()); err != nil {
		return nil, err
	}
	j := newJob(nil, e.log.Last())
	if checkpoint {
		if err := e.rotate(j); err != nil {
			return nil, err
		}
	}
	if like != nil { // writes go on, so a second table and the flush's own memory will be in use
		e.store.Lend(flushMemory * e.table.Size())
	}
	if e.table.End() > 0 {
		j.table, e.table = e.table, memtable.New(like, int(e.cfg.BufferSize))
		e.Source.Push(e.table)
		e.Source.Skipped.Store(0)
	}
	e.lastSealed, e.nextLook = j, 0
	e.submit(j)
	return j, e.failure()
}

// stall is the back-pressure: one table at most waits behind the one being written.
func (e *Engine) stall() {
	select {
	case <-e.lastSealed.flushed:
		return
	default:
	}
	start := time.Now()
	<-e.lastSealed.flushed
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.stalls++
	e.gauges.stallTime += time.Since(start)
}

// rotate makes j a checkpoint, by starting the next commit log. The caller holds writeMu.
func (e *Engine) rotate(j *job) error {
	f, h, err := e.createLog(e.logNumber + 1)
	if err != nil {
		return e.fail(err)
	}
	size := e.log.Size()
	if err := e.log.Rotate(f, h); err != nil {
		return e.fail(err)
	}
	e.logNumber++
	e.edited.Store(false)
	j.log, e.lastCheckpoint = e.logNumber, j
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.oldLogs = append(e.gauges.oldLogs, size)
	return nil
}

func (e *Engine) logHeader(number uint64) format.Header {
	return format.Header{Kind: format.CommitLog, Store: e.cfg.ID, Number: number}
}

// createLog makes an empty commit log whose name is durable.
func (e *Engine) createLog(number uint64) (vfs.File, format.Header, error) {
	f, err := e.cfg.FS.Create(e.path(format.Name(format.CommitLog, number)))
	if err == nil {
		if err = e.cfg.FS.SyncDir(e.cfg.Dir); err != nil {
			_ = f.Close() // nothing was written
		}
	}
	if err != nil {
		return nil, format.Header{}, fmt.Errorf("start a commit log: %w", err)
	}
	return f, e.logHeader(number), nil
}
