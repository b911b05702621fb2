// Package engine ties a store together: the commit log and memtables in front, the
// arrays behind, and the background work between them.
//
//	Write -> commit log -> memtable -> seal -> flush into arrays -> checkpoint
//
// Invariants:
//
//  1. The last checkpoint and the commit logs from the one it names hold every
//     commit, as far as the logs are durable.
//  2. Unless the store runs without syncs, no reader sees a commit before it is durable.
//  3. Every checkpoint starts a new commit log, and then removes the older ones. So
//     a move log that has lost its end names a missing file, and cannot pass for whole.
//  4. A failure stops puts and background work, and reads go on. If it may pass, the store
//     resumes by itself. Otherwise it is final, and no file is removed.
//
// Locks are taken in this order: the turn, writeMu, editMu, durableMu, mu.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/edit"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/internal/memtable"
	"github.com/lladb/db/internal/movelog"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/internal/view"
	"github.com/lladb/db/wal"
)

// The errors of writes.
var (
	ErrReadOnly = errors.New("store is read-only")
	ErrTooLarge = errors.New("too large")
)

// Config is a store's settings, with the defaults filled in.
type Config struct {
	edit.Config
	NoSync     bool
	Follow     bool // with ReadOnly
	BufferSize int64
	Logger     *slog.Logger
	Knobs      tuning.Knobs
}

// Engine is an open store.
type Engine struct {
	// Source answers reads.
	Source *view.Source

	cfg    Config
	folder *folder.Folder // also cfg.FS
	store  *edit.Store
	log    *wal.Writer // nil if read-only

	logNames logNames
	refusal  atomic.Pointer[refusal] // nil while Healthy
	failures atomic.Int64
	spare    spare

	feed      feed
	loggedNow atomic.Int64 // the last reading of the clock that the commit log has; set under writeMu
	follower  *follower    // nil unless cfg.Follow
	followers followers

	turn           turn
	writeMu        mutex
	table          *memtable.Table // guarded by writeMu, as is the rest of this group
	record         []byte          // scratch
	logNumber      uint64
	lastSealed     *job
	lastCheckpoint *job
	nextLook       int64 // the table size at which to ask again whether to seal early
	pacer          pacer
	retries        retries
	loading        bool            // a Load holds editMu, and has let go of writeMu
	unfinished     *unfinishedLoad // changed under editMu too

	editMu mutex        // held from the start of an edit until its set is installed
	moves  []array.Move // since the last checkpoint; guarded by editMu
	edited atomic.Bool  // the arrays have changed since then, other than by a flush

	flushes, checkpoints chan *job

	durableMu sync.Mutex                // held while a checkpoint is made, or space collected
	moveLog   *movelog.Writer           // guarded by durableMu, as is the rest of this group
	recorded  struct{ seq, log uint64 } // of the move log's last checkpoint
	durable   *array.Set

	mu      sync.Mutex
	pending []uint64 // the Gen of each set that awaits its checkpoint; guarded by mu
	gauges  gauges   // guarded by mu

	closing context.Context
	cancel  context.CancelFunc
	tasks   sync.WaitGroup // long calls, and the idle loop
	workers sync.WaitGroup
}

func (e *Engine) path(name string) string { return filepath.Join(e.cfg.Dir, name) }

// task runs a long call. Close cancels its context and waits for it.
func (e *Engine) task(ctx context.Context, run func(context.Context) error) error {
	e.mu.Lock()
	if e.Source.Closed() {
		e.mu.Unlock()
		return view.ErrClosed
	}
	e.tasks.Add(1)
	e.mu.Unlock()
	defer e.tasks.Done()
	if err := ctx.Err(); err != nil {
		return err
	}
	inner, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(e.closing, cancel)()
	err := run(inner)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return view.ErrClosed
	}
	return err
}

// Close checkpoints the store, unless it has failed, and lets go of its files.
func (e *Engine) Close() error {
	e.mu.Lock()
	first := e.Source.Close()
	e.mu.Unlock()
	if !first {
		return view.ErrClosed
	}
	e.cancel()
	e.tasks.Wait()
	var err error
	if !e.cfg.ReadOnly {
		e.writeMu.Lock()
		defer e.writeMu.Unlock()
		_ = e.fail(e.folder.Verify()) // sealAll reports it
		e.Source.Clock.Now()          // what is due by now stays so, though nobody has asked
		if err = e.wait(e.sealAll()); e.health() == Recovering {
			err = e.wait(e.sealAll()) // this time with the reserve
		}
		if err != nil {
			_ = e.withReserve(forCheckpoint, e.syncLog) // the arrays have failed, but the log may still save the last writes
		}
		close(e.flushes)
		e.workers.Wait()
	}
	e.endWatches(view.ErrClosed)
	e.Source.Drain()
	if err == nil && !e.cfg.ReadOnly {
		e.collect()
	}
	return errors.Join(err, e.release())
}

// release closes whatever is open.
func (e *Engine) release() error {
	var errs []error
	if e.log != nil {
		errs = append(errs, e.log.Close())
	}
	if e.moveLog != nil {
		errs = append(errs, e.moveLog.Close())
	}
	if e.follower != nil {
		errs = append(errs, e.follower.close())
	}
	if e.store != nil {
		errs = append(errs, e.store.Close())
	}
	return errors.Join(append(errs, e.folder.Close())...)
}

// Expect replaces the caller's sample of keys to come.
func (e *Engine) Expect(keys [][]byte) { e.store.Expect(keys) }
