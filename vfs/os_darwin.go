package vfs

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Sync needs F_FULLFSYNC, since fsync(2) on macOS stops at the drive's cache.
// os.File.Sync issues it, and falls back to fsync only where the file system
// has no such call, as on SMB. SyncDir goes the same way.
func (f osFile) Sync() error { return f.File.Sync() }

// punch frees the whole blocks of the range, which is all that F_PUNCHHOLE
// accepts, and writes zeros over the rest.
func (f osFile) punch(off, n int64) error {
	var first, last int64
	end := off + n
	err := f.control("punch", func(fd uintptr) error {
		var volume unix.Statfs_t
		if err := unix.Fstatfs(int(fd), &volume); err != nil {
			return err
		}
		block := int64(volume.Bsize)
		first = min((off+block-1)/block*block, end)
		last = max(end/block*block, first)
		if first == last {
			return nil
		}
		// x/sys has no fpunchhole_t, but fstore_t starts with the same layout:
		// two 32-bit words, the offset and the length.
		return unix.FcntlFstore(fd, unix.F_PUNCHHOLE, &unix.Fstore_t{Offset: first, Length: last - first})
	})
	if errors.Is(err, unix.ENOTTY) { // a file system that does not know the call
		return f.wrap("punch", errors.ErrUnsupported)
	}
	if err != nil {
		return err
	}
	if _, err := f.WriteAt(make([]byte, first-off), off); err != nil {
		return err
	}
	_, err = f.WriteAt(make([]byte, end-last), last)
	return err
}
