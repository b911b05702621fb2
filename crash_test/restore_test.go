package crash

import (
	"bytes"
	"errors"
	"io/fs"
	"syscall"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/engine"
	"github.com/lladb/db/vfs/simfs"
)

// Whichever operation of a restore fails, or is the last before a power cut, the
// folder is the whole store or none, and a second restore succeeds.
func TestRestoreIsWholeOrAbsent(t *testing.T) {
	t.Parallel()
	s, _ := simulated(t, tiny)
	s.fill(0, 150, 20)
	var data bytes.Buffer
	must(t, s.BackupTo(t.Context(), &data))
	restore := func(disk *simfs.Disk) error {
		return engine.Restore(t.Context(), bytes.NewReader(data.Bytes()), disk, backupDir)
	}
	examine := func(disk *simfs.Disk, mustBeWhole bool) {
		store, err := db.Open(backupDir, &db.Options{FS: disk, ReadOnly: true})
		if !mustBeWhole && (errors.Is(err, db.ErrCorrupt) || errors.Is(err, fs.ErrNotExist)) {
			must(t, restore(disk))
			store, err = db.Open(backupDir, &db.Options{FS: disk, ReadOnly: true})
		}
		must(t, err)
		holds(t, store, s.want)
		must(t, store.Close())
	}
	for failAt, ops := 1, 1; failAt <= ops; failAt++ {
		disk := simfs.New()
		var cut *simfs.Disk
		ops = 0
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			if !op.Kind.Mutates() {
				return simfs.Fault{}
			}
			if ops++; ops != failAt {
				return simfs.Fault{}
			}
			cut = disk.Crash(uint64(failAt))
			return simfs.Fault{Err: syscall.EIO}
		})
		err := restore(disk)
		must(t, leaks(disk))
		examine(disk.Crash(uint64(failAt)), err == nil)
		if cut != nil {
			wantError(t, "Restore", err, syscall.EIO)
			examine(cut, false)
			ops = max(ops, failAt+1)
		}
	}
}
