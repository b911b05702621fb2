package inspect

import (
	"errors"
	"slices"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/marks"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

// CanFollow reports whether the store in dir has a writer that spares what followers read.
func CanFollow(fsys vfs.FS, dir string) bool {
	m, err := followerMarks(fsys, dir)
	return err == nil && m.Close() == nil
}

func followerMarks(fsys vfs.FS, dir string) (vfs.Marks, error) {
	marker, ok := fsys.(vfs.Marker)
	if !ok {
		return nil, vfs.ErrLocked
	}
	m, err := marker.OpenMarks(dir)
	if err != nil {
		return nil, vfs.ErrLocked
	}
	if heeded, err := m.Marked(marks.Logs, marks.Logs+marks.Span); err != nil || !heeded {
		return nil, errors.Join(vfs.ErrLocked, m.Close())
	}
	return m, nil
}

// OpenLive is Open beside a writer, which gives no space back until the folder is closed.
// The logs are seen as they stand now.
func OpenLive(fsys vfs.FS, dir string) (*Folder, error) {
	m, err := followerMarks(fsys, dir)
	if err != nil {
		return nil, err
	}
	f := &Folder{fs: fsys, dir: dir, lock: m, open: map[string]*File{}}
	// The writer removes logs whatever is marked, so they are opened on both sides of the move log.
	err = errors.Join(m.Mark(marks.Checkpoints, marks.Checkpoints+marks.Span), f.holdLogs())
	if err == nil {
		_, err = f.File(format.MoveLogName)
	}
	if err = errors.Join(err, f.holdLogs()); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	// Past its last whole frame, a log may be written to while it is read.
	for _, file := range f.open {
		end := min(file.Size, format.HeaderSize)
		for fr, err := range wal.Frames(file, 0, file.Size) {
			if err != nil {
				return nil, errors.Join(err, f.Close())
			} else if fr.Payload != nil {
				end = fr.End
			}
		}
		file.Size = end
	}
	return f, nil
}

// holdLogs lists the folder anew, and opens its commit logs.
func (f *Folder) holdLogs() error {
	f.Arrays = nil
	err := f.list()
	f.Logs = slices.DeleteFunc(slices.Compact(f.Logs), func(n uint64) bool {
		_, openErr := f.File(format.Name(format.CommitLog, n))
		return errors.Is(openErr, format.ErrCorrupt) // it has just been removed
	})
	return err
}
