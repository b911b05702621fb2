package vfs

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

	"github.com/lladb/db/internal/marks"
)

// Memory returns a new, empty file system in memory, for tests and for data that need
// not outlive the process. A store that is closed can be opened again on the same one.
// Relative paths start at its root. Its memory is freed once nothing refers to it.
func Memory() FS { return &memFS{root: newMemDir()} }

var (
	errNotDir   = errors.New("not a directory")
	errIsDir    = errors.New("is a directory")
	errNotEmpty = errors.New("directory not empty")
)

type memFS struct {
	mu   sync.Mutex // guards every folder
	root *memNode
}

// memNode is a file if it has content, and else a folder.
type memNode struct {
	content *memContent
	entries map[string]*memNode
	readers int  // shared locks
	writer  bool // the exclusive lock
	marks   marks.Table
}

func newMemDir() *memNode { return &memNode{entries: map[string]*memNode{}} }

func cleanPath(name string) string { return path.Clean("/" + filepath.ToSlash(name)) }

func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// at calls do with the folder that holds name, and the node there, which is nil if the name is free.
func (m *memFS) at(op, name string, do func(parent *memNode, base string, n *memNode) error) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	parent, base, n := m.root, "", m.root
	for part := range strings.FieldsFuncSeq(cleanPath(name), func(r rune) bool { return r == '/' }) {
		if n == nil {
			return pathError(op, name, fs.ErrNotExist)
		} else if n.content != nil {
			return pathError(op, name, errNotDir)
		}
		parent, base, n = n, part, n.entries[part]
	}
	return pathError(op, name, do(parent, base, n))
}

func (m *memFS) inDir(op, dir string, do func(*memNode) error) error {
	return m.at(op, dir, func(_ *memNode, _ string, n *memNode) error {
		if n == nil {
			return fs.ErrNotExist
		} else if n.content != nil {
			return errNotDir
		}
		return do(n)
	})
}

func (m *memFS) add(op, name string, fresh *memNode) error {
	return m.at(op, name, func(parent *memNode, base string, n *memNode) error {
		if n != nil {
			return fs.ErrExist
		}
		parent.entries[base] = fresh
		return nil
	})
}

func (m *memFS) Create(name string) (File, error) {
	c := &memContent{users: 1} // its name
	f := c.open(name, true)
	if err := m.add("create", name, &memNode{content: c}); err != nil {
		return nil, err
	}
	return f, nil
}

func (m *memFS) Mkdir(dir string) error { return m.add("mkdir", dir, newMemDir()) }

func (m *memFS) Open(name string, writable bool) (f File, err error) {
	err = m.at("open", name, func(_ *memNode, _ string, n *memNode) error {
		if n == nil {
			return fs.ErrNotExist
		} else if n.content == nil {
			return errIsDir
		}
		f = n.content.open(name, writable)
		return nil
	})
	return f, err
}

func (m *memFS) Remove(name string) error {
	return m.at("remove", name, func(parent *memNode, base string, n *memNode) error {
		switch {
		case n == nil:
			return fs.ErrNotExist
		case n == m.root:
			return fs.ErrInvalid
		case len(n.entries) > 0:
			return errNotEmpty
		case n.content != nil:
			n.content.leave()
		}
		delete(parent.entries, base)
		return nil
	})
}

func (m *memFS) Rename(oldName, newName string) error {
	return m.at("rename", oldName, func(parent *memNode, base string, n *memNode) error {
		dir, to := path.Split(cleanPath(newName))
		switch old := parent.entries[to]; {
		case n == nil:
			return fs.ErrNotExist
		case n == m.root || to == "" || dir+base != cleanPath(oldName):
			return fs.ErrInvalid
		case old == nil || old == n:
		case old.content == nil:
			return errIsDir
		default:
			old.content.leave()
		}
		delete(parent.entries, base)
		parent.entries[to] = n
		return nil
	})
}

func (m *memFS) List(dir string) (names []string, err error) {
	err = m.inDir("list", dir, func(n *memNode) error {
		names = slices.Sorted(maps.Keys(n.entries))
		return nil
	})
	return names, err
}

func (m *memFS) SyncDir(dir string) error {
	return m.inDir("sync", dir, func(*memNode) error { return nil })
}

func (m *memFS) Lock(dir string, shared bool) (l io.Closer, err error) {
	err = m.inDir("lock", dir, func(n *memNode) error {
		switch {
		case n.writer || !shared && n.readers > 0:
			return ErrLocked
		case shared:
			n.readers++
		default:
			n.writer = true
		}
		l = &memLock{n.marks.Open(), m, n}
		return nil
	})
	return l, err
}

func (m *memFS) OpenMarks(dir string) (holder Marks, err error) {
	err = m.inDir("mark", dir, func(n *memNode) error {
		holder = n.marks.Open()
		return nil
	})
	return holder, err
}

type memLock struct {
	Marks
	fs  *memFS
	dir *memNode // nil once closed
}

func (l *memLock) Close() error {
	l.fs.mu.Lock()
	defer l.fs.mu.Unlock()
	switch {
	case l.dir == nil:
		return fs.ErrClosed
	case l.dir.writer:
		l.dir.writer = false
	default:
		l.dir.readers--
	}
	l.dir = nil
	return l.Marks.Close()
}
