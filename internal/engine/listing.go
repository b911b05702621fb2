package engine

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
)

// listing is the files of a store's folder, by role.
type listing struct {
	logs        []uint64                 // ascending
	data        map[format.Kind][]uint64 // the same, for each of dataKinds
	moveLog     bool
	nextMoveLog bool
	backup      bool
	foreign     []string
}

// dataKinds are the kinds of file that take their numbers from the move log.
var dataKinds = []format.Kind{format.Array, format.Values, format.Dictionary}

func listFolder(fsys vfs.FS, dir string) (listing, error) {
	names, err := fsys.List(dir)
	f := listing{data: map[format.Kind][]uint64{}}
	for _, name := range names {
		switch kind, number, _ := format.ParseName(name); {
		case kind == format.CommitLog:
			f.logs = append(f.logs, number)
		case slices.Contains(dataKinds, kind):
			f.data[kind] = append(f.data[kind], number)
		case name == format.MoveLogName:
			f.moveLog = true
		case name == format.NextMoveLogName:
			f.nextMoveLog = true
		case name == format.BackupName:
			f.backup = true
		case name != "LOCK" && name != "lost+found" && !strings.HasPrefix(name, "."):
			f.foreign = append(f.foreign, name)
		}
	}
	slices.Sort(f.logs)
	for _, numbers := range f.data {
		slices.Sort(numbers)
	}
	return f, err
}

// names returns the commit logs and the files of dataKinds.
func (f listing) names() (names []string) {
	for _, n := range f.logs {
		names = append(names, format.Name(format.CommitLog, n))
	}
	for _, kind := range dataKinds {
		for _, n := range f.data[kind] {
			names = append(names, format.Name(kind, n))
		}
	}
	return names
}

// logsFrom returns the commit logs from the one that a checkpoint names.
func (f listing) logsFrom(first uint64) ([]uint64, error) {
	i, ok := slices.BinarySearch(f.logs, first)
	if !ok {
		return nil, format.Corrupt(format.Name(format.CommitLog, first), 0, "the commit log is missing, or "+format.MoveLogName+" has lost its end")
	}
	return f.logs[i:], nil
}

// withFile opens a file for reading while use runs.
func withFile(fsys vfs.FS, path string, use func(f vfs.File, size int64) error) error {
	f, err := fsys.Open(path, false)
	if err != nil {
		return err
	}
	size, err := f.Size()
	if err == nil {
		err = use(f, size)
	}
	if closeErr := f.Close(); err == nil {
		return closeErr
	}
	return err
}

// makeDir makes dir and its missing parents. Their names are not durable yet.
func makeDir(fsys vfs.FS, dir string) (isNew bool, err error) {
	err = fsys.Mkdir(dir)
	if parent := filepath.Dir(dir); errors.Is(err, fs.ErrNotExist) && parent != dir {
		if _, err = makeDir(fsys, parent); err == nil {
			err = fsys.Mkdir(dir)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, err
}

// syncParents makes dir's name durable, and those of the folders above it. Any of
// them may have been made a moment ago, by this process or one that then died.
func syncParents(fsys vfs.FS, dir string) error {
	for depth := 0; filepath.Dir(dir) != dir; depth++ {
		dir = filepath.Dir(dir)
		err := fsys.SyncDir(dir)
		// A folder that we may not read, or that cannot be synced, is none of our making.
		if errors.Is(err, fs.ErrPermission) || depth > 0 && isUnsyncable(err) {
			return nil
		} else if err != nil {
			return fmt.Errorf("sync %s: %w", dir, err)
		}
	}
	return nil
}

func isUnsyncable(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) || errors.Is(err, syscall.EROFS)
}
