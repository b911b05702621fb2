package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/movelog"
	"github.com/lladb/db/internal/stream"
	"github.com/lladb/db/internal/view"
	"github.com/lladb/db/vfs"
)

// BackupTo writes the files of a backup to w, as a stream. The store is read on
// another goroutine, so that Close need not wait for w.
func (e *Engine) BackupTo(ctx context.Context, w io.Writer) error {
	r, pipe := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		pipe.CloseWithError(e.task(ctx, func(ctx context.Context) error { return e.streamFiles(ctx, pipe) }))
	}()
	defer func() {
		_ = r.Close() // never fails
		<-done
	}()
	_, err := io.CopyBuffer(w, r, make([]byte, 256<<10))
	if errors.Is(err, errInterrupted) {
		if err = ctx.Err(); err == nil {
			err = view.ErrClosed
		}
	}
	return err
}

var errInterrupted = errors.New("interrupted")

func (e *Engine) streamFiles(ctx context.Context, pipe *io.PipeWriter) error {
	defer context.AfterFunc(ctx, func() { pipe.CloseWithError(errInterrupted) })()
	s := stream.NewWriter(pipe)
	if err := e.copyFiles(ctx, s.Create); err != nil {
		return err
	}
	return s.Finish()
}

// Restore makes a store in dir from a stream of BackupTo.
func Restore(ctx context.Context, in io.Reader, fsys vfs.FS, dir string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	r, err := stream.NewReader(in)
	if err != nil {
		return err
	}
	_, err = fsys.List(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	err = intoFolder(fsys, dir, nil, func(b backup) error {
		err := b.extract(ctx, r)
		if err == nil {
			err = b.finish()
		}
		// The mark goes last, so that whatever stays is marked as unfinished.
		if err != nil && b.clear() == nil && b.fs.SyncDir(dir) == nil {
			_ = b.fs.Remove(b.path(format.BackupName))
		}
		return err
	})
	if err != nil && isNew && !errors.Is(err, vfs.ErrLocked) {
		_ = fsys.Remove(dir) // only if it is empty
	}
	return err
}

// extract writes the stream's files, and checks that this version can open them.
func (b backup) extract(ctx context.Context, r *stream.Reader) error {
	seen := map[string]bool{}
	err := r.Extract(ctx, func(name string) (vfs.File, error) {
		// Only a name that a store could have chosen gets near a path.
		_, _, ours := format.ParseName(name)
		if len(seen) == 0 {
			ours = name == format.MoveLogName
		}
		if !ours || seen[name] {
			return nil, r.Damage(fmt.Sprintf("unexpected file %+.64q", name))
		}
		seen[name] = true
		return b.create(name)
	})
	if err != nil {
		return err
	}
	if len(seen) == 0 {
		return r.Damage("the stream has no files")
	}
	return withFile(b.fs, b.path(format.BackupName), func(f vfs.File, size int64) error {
		state, err := movelog.Read(f, size, nil)
		if name := format.Name(format.CommitLog, state.Log); err == nil && !seen[name] {
			return r.Damage("the stream lacks " + name)
		}
		return err
	})
}
