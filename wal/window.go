package wal

import (
	"runtime/debug"

	"github.com/lladb/db/vfs"
)

// A window starts at a multiple of windowUnit, which every page size divides. It is
// used once the log is that long, and grows with the log.
const windowUnit, maxWindow = 64 << 10, 1 << 20

// mapper is a file that can be written through memory.
type mapper interface {
	MapForWriting(off int64, n int) (data []byte, unmap func() error, err error)
}

// window is a writable mapping of the end of a log. A small unsynced frame is copied
// into it, at a tenth of the cost of a system call. The bytes are then in the system's
// cache just as if written, and so survive the process.
//
// Whenever it fails, the frame is written the ordinary way, which gives the real error.
type window struct {
	data   []byte
	off    int64
	unmap  func() error
	broken bool
}

// write reports whether it has put b at an offset of f.
func (w *window) write(f vfs.File, b []byte, off int64) bool {
	if w.broken || off < windowUnit || len(b) > windowUnit {
		return false
	}
	if off+int64(len(b)) > w.off+int64(len(w.data)) {
		m, ok := f.(mapper)
		if w.broken = w.close() != nil || !ok; w.broken {
			return false
		}
		var err error
		w.off = off &^ (windowUnit - 1)
		w.data, w.unmap, err = m.MapForWriting(w.off, int(min(2*windowUnit+w.off/4&^(windowUnit-1), maxWindow)))
		if w.broken = err != nil; w.broken {
			return false
		}
	}
	w.broken = !copyGuarded(w.data[off-w.off:], b)
	return !w.broken
}

// copyGuarded reports whether the copy met no fault.
func copyGuarded(dst, src []byte) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil }()
	copy(dst, src)
	return true
}

func (w *window) close() error {
	unmap := w.unmap
	if *w = (window{}); unmap == nil {
		return nil
	}
	return unmap()
}
