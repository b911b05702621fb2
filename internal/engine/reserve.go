package engine

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/vfs"
)

// Each use of the reserve leaves so many quarters of it, for the more urgent ones.
const (
	forFlush      = 3
	forDeletes    = 2
	forCheckpoint = 0
	wholeReserve  = 4
)

// spare is the state of the reserve.
type spare struct {
	mu         sync.Mutex // held while the file changes
	size, want atomic.Int64
}

// fitReserve makes the whole reserve for a store of these arrays: room for a commit log's first
// blocks, for a new move log, and for deletes and the pages at their ends.
func (e *Engine) fitReserve(set *array.Set) {
	const floor, share, most, perPage = 128 << 10, 64, 32 << 20, 32
	want := min(floor, e.cfg.ArrayBytes/16) + min(set.Totals.Allocated/share, most) + perPage*set.Totals.Pages
	if was := e.spare.want.Load(); want > was+was/8 || want < was-was/4 {
		e.spare.want.Store(want)
	}
	_ = e.keepReserve(wholeReserve) // if the disk is full, a write will say so
}

// keepReserve makes the reserve so many quarters of its size, as far as there is room.
func (e *Engine) keepReserve(quarters int64) error {
	if size := e.spare.want.Load() * quarters / wholeReserve; size != e.spare.size.Load() {
		return e.resizeReserve(size)
	}
	return nil
}

// probe reports whether the disk has room for the whole reserve, and for writes to go on.
func (e *Engine) probe() error {
	err := e.resizeReserve(e.spare.want.Load() + min(e.cfg.BufferSize, 256<<10))
	if err != nil {
		_ = e.keepReserve(wholeReserve) // the first error is the one that explains
		return err
	}
	return e.keepReserve(wholeReserve)
}

// withReserve runs work, and if the disk is full, runs it again with some of the reserve.
func (e *Engine) withReserve(keep int64, work func() error) error {
	err := work()
	if size := e.spare.want.Load() * keep / wholeReserve; failure.NoSpace(err) && (size == 0 || size < e.spare.size.Load()) && e.resizeReserve(size) == nil {
		return work()
	}
	return err
}

func (e *Engine) resizeReserve(size int64) error {
	e.spare.mu.Lock()
	defer e.spare.mu.Unlock()
	f, err := e.cfg.FS.Open(e.path(folder.ReserveName), true)
	if errors.Is(err, fs.ErrNotExist) {
		f, err = e.cfg.FS.Create(e.path(folder.ReserveName))
	}
	if err != nil {
		return err
	}
	was, err := f.Size()
	if err == nil && size < was {
		err = f.Truncate(size)
	} else if err == nil {
		err = allocate(f, was, size)
	}
	if now, err := f.Size(); err == nil {
		e.spare.size.Store(now)
	}
	return errors.Join(err, f.Close())
}

// allocator is a file that can take disk space without writing to it.
type allocator interface{ Allocate(off, n int64) error }

// allocate grows f. If the disk fills, f keeps what there was.
func allocate(f vfs.File, from, to int64) error {
	const step = 64 << 10
	if a, ok := f.(allocator); ok && to > 0 && a.Allocate(0, to) == nil { // from 0, since a copy may have holes
		return nil
	}
	noise, b := rand.NewChaCha8([32]byte{}), make([]byte, min(step, to-from)) // a file system may compress zeros
	for ; from < to; from += step {
		_, _ = noise.Read(b) // never fails
		if _, err := f.WriteAt(b[:min(step, to-from)], from); err != nil {
			return err
		}
	}
	return nil
}
