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

// MapForWriting allocates a range of the file, growing it if need be, and maps the
// range so that a store to it is a write. off is a multiple of the page size. The
// commit log finds this method by name, and does without it elsewhere.
//
// Linux keeps mappings and writes coherent, and fdatasync(2) covers both.
func (f osFile) MapForWriting(off int64, n int) (data []byte, unmap func() error, err error) {
	err = f.control("map", func(fd uintptr) (err error) {
		if err = unix.Fallocate(int(fd), 0, off, int64(n)); err == nil {
			data, err = unix.Mmap(int(fd), off, n, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	_ = unix.Madvise(data, unix.MADV_RANDOM) // read-ahead would make each fault dirty a large folio
	return data, func() error { return unix.Munmap(data) }, nil
}
