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

// Allocate takes disk space for a range, growing the file if need be. The store finds this
// method by name, and writes to the range elsewhere.
func (f osFile) Allocate(off, n int64) error {
	return f.control("allocate", func(fd uintptr) error { return unix.Fallocate(int(fd), 0, off, n) })
}

// MapForWriting maps a range of the file, growing it if need be, so that a store to
// the range is a write, or a fault if the disk is full. off is a multiple of the page
// size. The commit log finds this method by name, and does without it elsewhere.
//
// Linux keeps mappings and writes coherent, and fdatasync(2) covers both.
func (f osFile) MapForWriting(off int64, n int) (data []byte, unmap func() error, err error) {
	size, err := f.Size()
	if err == nil && size < off+int64(n) {
		err = f.Truncate(off + int64(n))
	}
	if err != nil {
		return nil, nil, err
	}
	err = f.control("map", func(fd uintptr) (err error) {
		data, err = unix.Mmap(int(fd), off, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	// Both are only advice. Read-ahead would make large folios, which are slow to
	// write a little of, and one call to fault all pages in beats one fault for each.
	_ = unix.Madvise(data, unix.MADV_RANDOM)
	_ = unix.Madvise(data, unix.MADV_POPULATE_WRITE)
	return data, func() error { return unix.Munmap(data) }, nil
}
