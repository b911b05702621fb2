package simfs

import (
	"bytes"
	"io"
	"io/fs"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/lladb/db/vfs"
)

// inode is a file's state. Each view holds the first bytes of cache.
type inode struct {
	cache   content  // what reads see
	durable content  // what every crash leaves
	pending []change // what a crash may leave besides
	dropped bool     // cache holds writes that a failed Sync gave up on
	views   []*mapping
}

// change is a Write, a Truncate to off, or a Punch of [off, end).
type change struct {
	kind     Kind
	off, end int64
	data     []byte
}

func (ch change) apply(c *content) {
	switch ch.kind {
	case Write:
		c.write(ch.data, ch.off)
	case Truncate:
		c.truncate(ch.off)
	default:
		c.punch(ch.off, ch.end)
	}
}

func (n *inode) change(ch change) {
	if ch.kind == Truncate {
		ch.end = max(ch.off, n.cache.size)
	}
	for _, v := range n.views {
		size := int64(len(v.data))
		if part := v.data[min(ch.off, size):min(ch.end, size)]; ch.kind == Write {
			copy(part, ch.data)
		} else {
			clear(part)
		}
	}
	ch.apply(&n.cache)
	n.pending = append(n.pending, ch)
}

func (n *inode) sync() {
	if n.dropped {
		for _, ch := range n.pending {
			ch.apply(&n.durable)
		}
	} else if len(n.pending) > 0 {
		n.durable = n.cache.clone()
	}
	n.pending = nil
}

// failSync drops the unsynced writes. The length lives in the inode and not in
// those pages, so it stays, still to be synced.
func (n *inode) failSync(cached bool) {
	size := n.cache.size
	n.durable = n.crash(rand.New(rand.NewPCG(uint64(size), uint64(len(n.pending)))))
	n.pending = []change{{kind: Truncate, off: size}}
	if n.dropped = cached; cached {
		return
	}
	for _, v := range n.views {
		n.cache.unfill(v.data)
	}
	n.cache = n.durable.clone()
	n.cache.truncate(size)
	for _, v := range n.views {
		n.cache.fill(v.data, 0)
	}
}

type file struct {
	*handle
	name     string
	inode    *inode
	writable bool
}

func (d *Disk) open(name string, n *inode, writable bool) *file {
	return &file{handle: d.newHandle(func() {}), name: name, inode: n, writable: writable}
}

// perform checks the handle and the range, and then runs do. Only a Write and a
// Sync get to see a fault.
func (f *file) perform(kind Kind, off, n int64, do func(Fault) error) error {
	return f.disk.performWith(Op{Kind: kind, Path: f.name, Off: off, Len: n}, func(fault Fault) error {
		switch {
		case f.closed:
			return fs.ErrClosed
		case off < 0 || n < 0 || off > math.MaxInt64-n:
			return fs.ErrInvalid
		case kind.Mutates() && !f.writable: // Sync too, as on Windows
			return fs.ErrPermission
		case fault.Err != nil && kind != Write && kind != Sync:
			return fault.Err
		}
		return do(fault)
	})
}

func (f *file) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.perform(Read, off, int64(len(p)), func(Fault) error {
		n = int(max(0, min(int64(len(p)), f.inode.cache.size-off)))
		clear(p[:n])
		f.inode.cache.fill(p[:n], off)
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.perform(Write, off, int64(len(p)), func(fault Fault) error {
		if n = len(p); fault.Err != nil {
			n = max(0, min(n, fault.Written))
		}
		if n > 0 {
			f.inode.change(change{kind: Write, off: off, end: off + int64(n), data: bytes.Clone(p[:n])})
		}
		return fault.Err
	})
	return n, err
}

func (f *file) Sync() error {
	return f.perform(Sync, 0, 0, func(fault Fault) error {
		if fault.Err != nil {
			f.inode.failSync(fault.Cached)
		} else {
			f.inode.sync()
		}
		return fault.Err
	})
}

func (f *file) Size() (size int64, err error) {
	err = f.perform(Size, 0, 0, func(Fault) error {
		size = f.inode.cache.size
		return nil
	})
	return size, err
}

func (f *file) Truncate(size int64) error {
	return f.perform(Truncate, size, 0, func(Fault) error {
		f.inode.change(change{kind: Truncate, off: size})
		return nil
	})
}

func (f *file) Punch(off, n int64) error {
	return f.perform(Punch, off, n, func(Fault) error {
		f.inode.change(change{kind: Punch, off: off, end: off + n})
		return nil
	})
}

func (f *file) Map(n int64) (m vfs.Mapping, err error) {
	err = f.perform(Map, 0, n, func(Fault) error {
		if n == 0 || n > f.inode.cache.size || n > math.MaxInt/2 {
			return fs.ErrInvalid
		}
		m = f.inode.newView(f.disk, int(n))
		return nil
	})
	return m, err
}

// mapping is a private copy of the file, which every change also goes to.
type mapping struct {
	*handle
	data []byte
}

// zeroed pools buffers of zeros by the logarithm of their size, so that mapping
// a file costs as much as its data, whatever its length.
var zeroed [bits.UintSize]sync.Pool

func (n *inode) newView(d *Disk, size int) *mapping {
	class := bits.Len(uint(size - 1))
	buf, ok := zeroed[class].Get().(*[]byte)
	if !ok {
		buf = new(make([]byte, 1<<class))
	}
	m := &mapping{data: (*buf)[:size:size]}
	m.handle = d.newHandle(func() {
		n.views = slices.DeleteFunc(n.views, func(v *mapping) bool { return v == m })
		n.cache.unfill(m.data)
		zeroed[class].Put(buf)
	})
	n.cache.fill(m.data, 0)
	n.views = append(n.views, m)
	return m
}

func (m *mapping) Bytes() []byte { return m.data }

func (m *mapping) Prefetch(_, _ int64) {}
