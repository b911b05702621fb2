// Package simfs is a simulated disk: a [vfs.FS] in memory that keeps the laws
// of package vfs and gives nothing beyond them.
//
// It tracks what reads see apart from what is durable. [Disk.Crash] returns one
// of the states that a power cut could leave at this instant, and [Disk.Kill]
// the state that the death of the process would. Neither disturbs the original,
// so one run of a program, watched through [Disk.Intercept], yields crashes at
// every one of its operations. The same hook injects errors.
//
// Copies share their bytes until written, and holes take no memory.
//
// Mappings differ from real ones in one way: where those would fault, after
// Close or past the end of a file cut short, these yield wrong bytes.
package simfs

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/lladb/db/internal/marks"
	"github.com/lladb/db/vfs"
)

var (
	errNotDir   = errors.New("not a directory")
	errIsDir    = errors.New("is a directory")
	errNotEmpty = errors.New("directory not empty")
)

// Disk is a simulated file system. Relative paths start at its root.
type Disk struct {
	hook atomic.Pointer[func(Op) Fault]

	mu      sync.Mutex // guards the rest, and every node
	root    *node
	handles int
}

// node is a file or a folder: exactly one field is set.
type node struct {
	file *inode
	dir  *folder
}

type folder struct {
	entries map[string]*node // what lookups see
	durable map[string]*node
	pending []link // leads from durable to entries
	readers int    // shared locks
	writer  bool   // the exclusive lock
	marks   marks.Table
}

// link is a creation (no from), a removal (no to) or a rename.
type link struct {
	from, to string
	node     *node
}

func (l link) apply(entries map[string]*node) {
	delete(entries, l.from)
	if l.to != "" {
		entries[l.to] = l.node
	}
}

func newFolder() *node {
	return &node{dir: &folder{entries: map[string]*node{}, durable: map[string]*node{}}}
}

func (f *folder) change(l link) {
	l.apply(f.entries)
	f.pending = append(f.pending, l)
}

// New returns an empty disk.
func New() *Disk { return &Disk{root: newFolder()} }

// Handles returns how many files, mappings and locks are open.
func (d *Disk) Handles() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.handles
}

func clean(name string) string { return path.Clean("/" + filepath.ToSlash(name)) }

// folder finds the folder at a clean path.
func (d *Disk) folder(dir string) (*folder, error) {
	n := d.root
	for part := range strings.SplitSeq(dir, "/") {
		if part == "" {
			continue
		}
		if n = n.dir.entries[part]; n == nil {
			return nil, fs.ErrNotExist
		}
		if n.dir == nil {
			return nil, errNotDir
		}
	}
	return n.dir, nil
}

// inFolder performs op on the folder that it names.
func (d *Disk) inFolder(kind Kind, dir string, do func(*folder) error) error {
	return d.perform(Op{Kind: kind, Path: dir}, func() error {
		f, err := d.folder(clean(dir))
		if err != nil {
			return err
		}
		return do(f)
	})
}

// inParent performs op on the folder that holds name. n is nil if name is free.
func (d *Disk) inParent(kind Kind, name string, do func(parent *folder, base string, n *node) error) error {
	return d.perform(Op{Kind: kind, Path: name}, func() error {
		dir, base := path.Split(clean(name))
		parent, err := d.folder(dir)
		if err != nil {
			return err
		}
		if base == "" {
			return do(parent, base, d.root)
		}
		return do(parent, base, parent.entries[base])
	})
}

func (d *Disk) add(kind Kind, name string, fresh *node, then func()) error {
	return d.inParent(kind, name, func(parent *folder, base string, n *node) error {
		if n != nil {
			return fs.ErrExist
		}
		parent.change(link{to: base, node: fresh})
		then()
		return nil
	})
}

// Create implements [vfs.FS].
func (d *Disk) Create(name string) (f vfs.File, err error) {
	n := &node{file: new(inode)}
	err = d.add(Create, name, n, func() { f = d.open(name, n.file, true) })
	return f, err
}

// Mkdir implements [vfs.FS].
func (d *Disk) Mkdir(dir string) error { return d.add(Mkdir, dir, newFolder(), func() {}) }

// Open implements [vfs.FS].
func (d *Disk) Open(name string, writable bool) (f vfs.File, err error) {
	err = d.inParent(Open, name, func(_ *folder, _ string, n *node) error {
		switch {
		case n == nil:
			return fs.ErrNotExist
		case n.file == nil:
			return errIsDir
		}
		f = d.open(name, n.file, writable)
		return nil
	})
	return f, err
}

// Remove implements [vfs.FS].
func (d *Disk) Remove(name string) error {
	return d.inParent(Remove, name, func(parent *folder, base string, n *node) error {
		switch {
		case n == nil:
			return fs.ErrNotExist
		case n == d.root:
			return fs.ErrInvalid
		case n.dir != nil && len(n.dir.entries) > 0:
			return errNotEmpty
		}
		parent.change(link{from: base})
		return nil
	})
}

// Rename implements [vfs.FS].
func (d *Disk) Rename(oldName, newName string) error {
	return d.inParent(Rename, oldName, func(parent *folder, base string, n *node) error {
		dir, to := path.Split(clean(newName))
		switch old := parent.entries[to]; {
		case n == nil:
			return fs.ErrNotExist
		case n == d.root || to == "" || path.Join(dir, base) != clean(oldName):
			return fs.ErrInvalid
		case old != nil && old.dir != nil:
			return errIsDir
		}
		parent.change(link{from: base, to: to, node: n})
		return nil
	})
}

// List implements [vfs.FS].
func (d *Disk) List(dir string) (names []string, err error) {
	err = d.inFolder(List, dir, func(f *folder) error {
		names = slices.Sorted(maps.Keys(f.entries))
		return nil
	})
	return names, err
}

// SyncDir implements [vfs.FS].
func (d *Disk) SyncDir(dir string) error {
	return d.inFolder(SyncDir, dir, func(f *folder) error {
		f.durable, f.pending = maps.Clone(f.entries), nil
		return nil
	})
}

// Lock implements [vfs.FS].
func (d *Disk) Lock(dir string, shared bool) (l io.Closer, err error) {
	err = d.inFolder(Lock, dir, func(f *folder) error {
		switch {
		case f.writer || !shared && f.readers > 0:
			return vfs.ErrLocked
		case shared:
			f.readers++
			l = d.newClaim(f, func() { f.readers-- })
		default:
			f.writer = true
			l = d.newClaim(f, func() { f.writer = false })
		}
		return nil
	})
	return l, err
}

// OpenMarks implements [vfs.Marker]. The hook sees it as a Lock, and sees no call on the result.
func (d *Disk) OpenMarks(dir string) (m vfs.Marks, err error) {
	err = d.inFolder(Lock, dir, func(f *folder) error {
		m = d.newClaim(f, func() {})
		return nil
	})
	return m, err
}

// claim is a holder of marks, and perhaps of a lock.
type claim struct {
	vfs.Marks
	handle *handle
}

func (d *Disk) newClaim(f *folder, release func()) claim {
	return claim{f.marks.Open(), d.newHandle(release)}
}

func (c claim) Close() error { return errors.Join(c.Marks.Close(), c.handle.Close()) }

// handle is what files, mappings and locks share: being counted, and closed once.
type handle struct {
	disk    *Disk
	release func()
	closed  bool // guarded by disk.mu
}

func (d *Disk) newHandle(release func()) *handle {
	d.handles++
	return &handle{disk: d, release: release}
}

func (h *handle) Close() error {
	h.disk.mu.Lock()
	defer h.disk.mu.Unlock()
	if h.closed {
		return fs.ErrClosed
	}
	h.closed = true
	h.disk.handles--
	h.release()
	return nil
}
