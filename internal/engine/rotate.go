package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

// The steps from one commit log's number to the next. A gap tells followers that the arrays
// have changed in a way that the commits do not explain.
const next, afterGap = 1, 2

// rotate makes j a checkpoint, by starting the next commit log. The caller holds writeMu.
func (e *Engine) rotate(j *job, step uint64) error {
	if err := e.nextLog(step); err != nil {
		return e.fail(err)
	}
	e.edited.Store(false)
	j.log, e.lastCheckpoint = e.logNumber, j
	return nil
}

// nextLog goes on in a new commit log. The caller holds writeMu.
func (e *Engine) nextLog(step uint64) error {
	if err := e.log.Resume(); err != nil {
		return err
	} else if err := e.nameLog(); err != nil {
		return fmt.Errorf("start a commit log: %w", err)
	}
	f, h, err := e.createLog(e.logNumber+step, !e.cfg.NoSync || step == afterGap)
	if err != nil {
		return err
	}
	old := oldLog{e.logNumber, e.log.Size(), true}
	if err := e.log.Rotate(f, h); err != nil {
		e.discardLog(h.Number)
		return err
	}
	e.logNumber = h.Number
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.oldLogs = append(e.gauges.oldLogs, old)
	return nil
}

// discardLog removes a commit log that never came into use.
func (e *Engine) discardLog(number uint64) {
	_ = e.cfg.FS.Remove(e.path(format.Name(format.CommitLog, number))) // or else the next Open does
}

func (e *Engine) logHeader(number uint64) wal.ID {
	return wal.ID{Kind: byte(format.CommitLog), Owner: e.cfg.ID, Number: number}
}

// createLog makes an empty commit log, whose name is durable if it must be. It passes over names that are taken.
func (e *Engine) createLog(number uint64, durable bool) (vfs.File, wal.ID, error) {
	if err := e.followers.announce(number); err != nil {
		return nil, wal.ID{}, fmt.Errorf("start a commit log: %w", err)
	}
	f, err := e.cfg.FS.Create(e.path(format.Name(format.CommitLog, number)))
	if errors.Is(err, fs.ErrExist) {
		return e.createLog(number+1, durable)
	} else if err == nil && !durable {
		e.logNames.made.Add(1)
	} else if err == nil {
		if err = e.cfg.FS.SyncDir(e.cfg.Dir); err != nil {
			_ = f.Close() // nothing was written
			e.discardLog(number)
		}
	}
	if err != nil {
		return nil, wal.ID{}, fmt.Errorf("start a commit log: %w", err)
	}
	return f, e.logHeader(number), nil
}

// logNames says whether the newest commit log's name is durable. The names of older ones always are.
//
// On a busy disk, a sync of the folder can take a second. So a writer who asked for no
// durability leaves it to the next checkpoint or Sync.
type logNames struct{ made, durable atomic.Uint64 }

// nameLog makes the newest commit log's name durable.
func (e *Engine) nameLog() error {
	if e.logNames.durable.Load() >= e.logNames.made.Load() {
		return nil
	}
	return e.syncFolder()
}

func (e *Engine) syncFolder() error {
	made := e.logNames.made.Load()
	err := e.cfg.FS.SyncDir(e.cfg.Dir)
	if old := e.logNames.durable.Load(); err == nil && old < made {
		e.logNames.durable.CompareAndSwap(old, made) // to lose a race costs one more sync
	}
	return err
}
