package arrayfile

import (
	"errors"
	"fmt"
	"slices"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/vfs"
)

// BlockSize is the unit in which file systems commonly allocate.
const BlockSize = 4096

// File is an open array file: a header, slots of one page each, and an unused tail.
// Only one goroutine at a time, the editor, may call Mapped, Write and Grow.
type File struct {
	dir      *Dir
	handle   vfs.File // nil if broken is set
	number   uint64
	name     string
	pageSize int64
	born     uint64 // the Gen of the first set to have it
	broken   error
	length   int64
	data     []byte // the latest mapping

	// A file that grows is mapped anew, and older versions of its array keep the
	// older mappings. Both fields are guarded by Dir.mu.
	maps    []vfs.Mapping
	retired bool
}

// Name returns f's name within its folder.
func (f *File) Name() string { return f.name }

// Broken returns why nothing in f can be read, or nil.
func (f *File) Broken() error { return f.broken }

// Mapped returns the latest mapping, which lasts until f is removed or closed.
func (f *File) Mapped() []byte { return f.data }

// Header returns the header that f should have.
func (f *File) Header() format.Header {
	return format.Header{Kind: format.Array, Store: f.dir.store, Number: f.number, PageSize: uint32(f.pageSize)}
}

// VerifyHeader reads the header afresh.
func (f *File) VerifyHeader() error {
	if f.broken != nil {
		return f.broken
	}
	return f.Header().Verify(f.handle, f.name)
}

// Prefetch hints that a range of f will be read soon.
func (f *File) Prefetch(off, n int64) {
	f.dir.mu.Lock()
	maps := f.maps
	f.dir.mu.Unlock()
	if len(maps) > 0 {
		maps[len(maps)-1].Prefetch(off, n)
	}
}

// AppendValue appends a large value, verified, which must lie below tail.
func (f *File) AppendValue(dst []byte, ref record.Ref, tail int64) ([]byte, error) {
	if ref.Offset <= 0 || ref.Length > record.MaxValue || ref.Offset > tail-int64(ref.Length) {
		return nil, format.Corrupt(f.name, ref.Offset, "a large value lies outside the file")
	}
	n := len(dst)
	dst = slices.Grow(dst, int(ref.Length))[:n+int(ref.Length)]
	if err := format.ReadAt(f.handle, f.name, dst[n:], ref.Offset); err != nil {
		return nil, err
	}
	if format.Checksum(0, dst[n:]) != ref.Sum {
		return nil, format.Corrupt(f.name, ref.Offset, "large value checksum mismatch")
	}
	return dst, nil
}

// Claim returns the first of n fresh slots past tail, and the tail after them.
func (f *File) Claim(tail int64, n int) (slot uint32, rest int64) {
	start := roundUp(tail, f.pageSize)
	return uint32(start / f.pageSize), start + int64(n)*f.pageSize
}

// Write writes b at off.
func (f *File) Write(b []byte, off int64) error {
	if f.broken != nil {
		return f.broken
	}
	if _, err := f.handle.WriteAt(b, off); err != nil {
		return fmt.Errorf("write %s: %w", f.name, err)
	}
	return nil
}

// Grow makes the file and its mapping reach tail.
func (f *File) Grow(tail int64) error {
	if f.broken == nil && tail > f.length {
		// Growing by a share keeps the mappings of a file few.
		length := roundUp(tail+tail/4, f.pageSize)
		if err := f.handle.Truncate(length); err != nil {
			return fmt.Errorf("grow %s: %w", f.name, err)
		}
		f.length = length
	}
	if int64(len(f.data)) < f.length {
		return f.remap()
	}
	return nil
}

// Sync makes what was written durable.
func (f *File) Sync() error {
	if f.broken != nil {
		return nil // nothing was written
	}
	if err := f.handle.Sync(); err != nil {
		return fmt.Errorf("sync %s: %w", f.name, err)
	}
	return nil
}

func (f *File) remap() error {
	m, err := f.handle.Map(f.length)
	if err != nil {
		return fmt.Errorf("map %s: %w", f.name, err)
	}
	f.dir.mu.Lock()
	defer f.dir.mu.Unlock()
	f.maps, f.data = append(f.maps, m), m.Bytes()
	return nil
}

func (f *File) close() error {
	f.dir.mu.Lock()
	maps := f.maps
	f.maps = nil
	delete(f.dir.files, f.number)
	f.dir.mu.Unlock()
	var err error
	for _, m := range maps {
		err = errors.Join(err, m.Close())
	}
	if f.handle != nil {
		err = errors.Join(err, f.handle.Close())
	}
	return err
}

// Allocated returns the disk space that a page of pageSize takes when used bytes long.
func Allocated(used uint32, pageSize int) int64 {
	return roundUp(int64(used), int64(min(BlockSize, pageSize)))
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }
