package vfs

import "golang.org/x/sys/unix"

// Sync uses fdatasync(2), which covers the length and the block map but spares
// a journal commit for timestamps alone.
func (f osFile) Sync() error {
	return f.control("sync", func(fd uintptr) error { return unix.Fdatasync(int(fd)) })
}

// punch leaves partial blocks to fallocate(2), which zeroes them. Its
// EOPNOTSUPP matches errors.ErrUnsupported.
func (f osFile) punch(off, n int64) error {
	return f.control("punch", func(fd uintptr) error {
		return unix.Fallocate(int(fd), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, off, n)
	})
}
