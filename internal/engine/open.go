package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/movelog"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/internal/view"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

// Open opens a store, creating or recovering it as needed. It changes nothing
// until it has found the store's logs whole.
func Open(cfg Config) (*Engine, error) {
	if cfg.Follow {
		return openFollower(cfg)
	} else if !cfg.ReadOnly {
		if _, err := makeDir(cfg.FS, cfg.Dir); err != nil {
			return nil, err
		}
	}
	dir, err := folder.Lock(cfg.FS, cfg.Dir, cfg.ReadOnly)
	if err != nil {
		return nil, err
	}
	e := newEngine(cfg, dir)
	if !cfg.ReadOnly {
		e.followers.heed(dir.Marks())
	}
	if err := e.recover(); err != nil {
		_ = e.release() // the first error is the one that explains
		return nil, err
	}
	return e, nil
}

func newEngine(cfg Config, dir *folder.Folder) *Engine {
	cfg.FS = dir
	e := &Engine{cfg: cfg, folder: dir, turn: newTurn()}
	e.closing, e.cancel = context.WithCancel(context.Background())
	return e
}

func (e *Engine) recover() error {
	start := time.Now()
	files, err := listFolder(e.cfg.FS, e.cfg.Dir)
	if err != nil {
		return err
	}
	state, fresh, err := e.readState(files)
	if err != nil {
		return err
	}
	removable, err := e.sift(&files, state)
	if err != nil {
		return err
	}
	if fresh {
		if state.Store, err = e.newID(files); err != nil {
			return err
		}
	}
	e.cfg.ID = state.Store
	e.gauges.checkpoints, e.gauges.rewrites = state.Checkpoints, state.Rewrites
	var logs []uint64
	if !fresh {
		if logs, err = files.logsFrom(state.Log); err != nil {
			return err
		}
	}
	state.NextFile = max(state.NextFile, 1)
	for _, numbers := range files.data { // a file that the checkpoint does not know may come back after its removal
		state.NextFile = max(state.NextFile, last(numbers)+1)
	}
	if e.store, e.durable, err = e.openArrays(state, inheritedGen+1); err != nil {
		return err
	}
	jobs, seq, err := e.replay(logs, state.Seq)
	if err != nil {
		return err
	}
	e.table = memtable.New(nil, int(e.cfg.BufferSize))
	tables := []*memtable.Table{e.table}
	for _, j := range slices.Backward(jobs) {
		tables = append(tables, j.table)
	}
	e.Source = view.NewSource(tables, e.durable)
	e.startClock(state.Times)
	if !e.cfg.ReadOnly {
		if err := e.takeOver(state, logs, seq, last(files.logs)+1); err != nil {
			return err
		}
		for _, kept := range e.gauges.oldLogs {
			removable = slices.DeleteFunc(removable, func(name string) bool { return name == format.Name(format.CommitLog, kept.number) })
		}
		if err := e.removeLeftovers(removable); err != nil {
			return err
		}
		if err := e.store.Recover(e.durable, len(jobs) > 0 || len(removable) > len(logs)); err != nil {
			e.cfg.Logger.Warn("could not give space back", "error", err)
		}
		e.collect()
		e.fitReserve(e.durable)
		e.start(jobs)
	}
	e.cfg.Logger.Info("opened", "dir", e.cfg.Dir, "created", fresh, "read_only", e.cfg.ReadOnly,
		"arrays", len(state.Arrays), "replayed_commits", seq-state.Seq, "took", time.Since(start))
	return nil
}

// openArrays opens the files of a checkpoint. The store is the caller's to close, even with an error.
func (e *Engine) openArrays(state movelog.State, gen uint64) (*edit.Store, *array.Set, error) {
	store := edit.NewStore(e.cfg.Config)
	set := &array.Set{Gen: gen, Clock: state.Clock, NextFile: state.NextFile, Counters: state.Counters, Extras: slices.Clone(state.Extras), Losses: state.Losses}
	return store, set, store.Open(set, state.Arrays)
}

func last(numbers []uint64) uint64 {
	if len(numbers) == 0 {
		return 0
	}
	return numbers[len(numbers)-1]
}

// readState returns the last checkpoint. fresh means that the folder has no store,
// nor the remains of one.
func (e *Engine) readState(files listing) (state movelog.State, fresh bool, err error) {
	if fresh = !files.moveLog; !fresh {
		err = withFile(e.cfg.FS, e.path(format.MoveLogName), func(f vfs.File, size int64) (err error) {
			if fresh = size == 0; !fresh {
				state, err = movelog.Read(f, size, nil)
			}
			return err
		})
	}
	if err != nil || !fresh {
		return state, false, err
	}
	if files.backup {
		return state, false, format.Corrupt(format.BackupName, 0, "this is a backup that did not finish")
	}
	for _, name := range files.names() {
		err := withFile(e.cfg.FS, e.path(name), func(_ vfs.File, size int64) error {
			if size > format.HeaderSize {
				return format.Corrupt(format.MoveLogName, 0, "the move log is missing or empty, and "+name+" has data")
			}
			return nil
		})
		if err != nil {
			return state, false, err
		}
	}
	return state, true, nil
}

// newID returns the ID for a store in a fresh folder, if one may be made there.
func (e *Engine) newID(files listing) (uint64, error) {
	switch {
	case len(files.foreign) > 0:
		return 0, fmt.Errorf("the folder is not a store, and is not empty: it has %q", files.foreign[0])
	case e.cfg.ReadOnly:
		return 0, fmt.Errorf("the folder has no store: %w", fs.ErrNotExist)
	case e.cfg.Knobs.Inline:
		return 1, nil
	}
	return max(rand.Uint64(), anyStore+1), nil
}

// readLogs delivers the commits after seq, and returns the number of the last.
func (e *Engine) readLogs(logs []uint64, seq uint64, deliver func(wal.Entry) error) (uint64, error) {
	r := wal.Reader{Last: seq}
	for _, number := range logs {
		name := format.Name(format.CommitLog, number)
		err := withFile(e.cfg.FS, e.path(name), func(f vfs.File, size int64) error {
			return r.Read(f, size, name, e.logHeader(number), func(entry wal.Entry) error {
				if len(entry.Payload) > maxEncoded || !record.ValidBatch(entry.Payload) {
					return format.Corrupt(name, entry.Offset, "malformed commit")
				}
				return deliver(entry)
			})
		})
		if err != nil {
			return 0, err
		}
	}
	return r.Last, r.Err()
}

// replay puts the commits after seq into tables, oldest first, and returns the
// number of the last.
func (e *Engine) replay(logs []uint64, seq uint64) (jobs []*job, _ uint64, err error) {
	var table *memtable.Table
	// With nothing to flush them, few large tables serve reads better than many.
	limit := e.cfg.BufferSize
	if e.cfg.ReadOnly {
		limit = max(limit, 64<<20)
	}
	seq, err = e.readLogs(logs, seq, func(entry wal.Entry) error {
		if table == nil || table.Size()+int64(len(entry.Payload)) > limit {
			table = memtable.New(table, int(limit))
			jobs = append(jobs, newJob(table, 0))
		}
		table.Publish(table.Apply(entry.Payload))
		return nil
	})
	return jobs, seq, err
}

// takeOver makes all that recovery has read durable, and the store ready for writes.
//
// What was read may have come from the system's cache alone, and after a failed
// sync no later one would save it. So both logs are written afresh.
func (e *Engine) takeOver(state movelog.State, logs []uint64, seq, newLog uint64) error {
	e.moveLog = movelog.NewWriter(e.cfg.FS, e.cfg.Dir, state, e.cfg.Knobs.MoveLogBytes)
	checkpoint := func(log uint64) error {
		return e.withReserve(forCheckpoint, func() error { return e.writeCheckpoint(e.durable, nil, state.Seq, log) })
	}
	var err error
	if logs == nil {
		err = syncParents(e.cfg.FS, e.cfg.Dir)
	} else {
		err = checkpoint(state.Log) // the new commit log will vouch for it, so it must not be lost
	}
	if err != nil {
		return err
	}
	if err = e.copyCommits(logs, newLog, state.Seq, seq); err == nil {
		err = checkpoint(e.logNumber)
	} else if failure.NoSpace(err) && seq > state.Seq {
		err = e.keepLogs(logs, state.Seq, seq)
	}
	if err != nil {
		return err
	}
	e.gauges.checkpoints, e.gauges.rewrites = e.moveLog.Counts()
	settled := newJob(nil, state.Seq)
	settled.gen = e.durable.Gen
	close(settled.flushed)
	close(settled.done)
	e.lastSealed, e.lastCheckpoint = settled, settled
	return nil
}

// copyCommits starts the commit log, with a copy of the commits after from, up to to.
// If it fails, it leaves no log.
func (e *Engine) copyCommits(logs []uint64, number, from, to uint64) error {
	e.logNumber = number
	return e.withReserve(forCheckpoint, func() error {
		f, h, err := e.createLog(e.logNumber, true)
		if err != nil {
			return err
		}
		log, copied := wal.NewWriter(f, h, from), from
		if err = log.Err(); err == nil && from < to {
			copied, err = e.readLogs(logs, from, func(entry wal.Entry) error {
				_, err := log.Append(entry.Payload, true)
				return err
			})
		}
		if err == nil && copied != to {
			err = errors.New("the commit log changed while it was being read")
		} else if err == nil {
			err = log.Sync(to)
		}
		if e.logNumber = h.Number; err != nil {
			_ = log.Close() // the first error is the one that explains
			e.discardLog(h.Number)
			e.logNumber++ // a follower may have opened it
			return err
		}
		e.log = log
		return nil
	})
}
