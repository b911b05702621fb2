package array

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/layout"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/vfs"
)

// Config is what a Store needs to know.
type Config struct {
	FS        vfs.FS
	Dir       string
	ID        uint64
	ReadOnly  bool
	PageSize  int
	CacheSize int64
	// ArrayBytes is the size, live and expected, that arrays are cut to.
	ArrayBytes int64
	Predictor  predict.Predictor
	BlackBox   layout.BlackBox
}

// Store owns the open array files, and what is cached of them.
type Store struct {
	cfg      Config
	cache    cache
	noPunch  atomic.Bool // the file system cannot give part of a file back
	expected atomic.Pointer[expectation]

	mu      sync.Mutex
	files   map[uint64]*file // guarded by mu
	garbage []garbage        // guarded by mu; oldest first
}

// file is an open array file.
type file struct {
	vfs.File // nil if broken is set
	number   uint64
	name     string
	born     uint64 // the Gen of the first set to have it
	broken   error  // why nothing in it can be read
	length   int64  // with data, its latest mapping, the editor's own
	data     []byte

	// A file that grows is mapped anew, and older versions of its array keep the
	// older mappings. Both fields are guarded by Store.mu.
	maps    []vfs.Mapping
	retired bool
}

// NewStore returns a store with no open files.
func NewStore(cfg Config) *Store {
	s := &Store{cfg: cfg, files: map[uint64]*file{}}
	s.cache.budget = cfg.CacheSize
	return s
}

// Open fills in set, which has only its exported numbers, with the given arrays.
// It reads no page. A file that is missing or has a bad header fails only the
// operations that need it.
func (s *Store) Open(set *Set, metas []Meta) error {
	set.store = s
	for _, m := range metas {
		f, err := s.openFile(m)
		if err != nil {
			return err
		}
		a := &Array{Meta: m, file: f, data: f.data}
		for i := range a.Pages {
			if a.Pages[i].Used > 0 {
				a.Pages[i].memo = new(memo)
			}
		}
		a.seal()
		set.Arrays = append(set.Arrays, a)
	}
	set.seal()
	s.cache.chargePages(set.Totals.Pages)
	return nil
}

func (s *Store) header(number uint64, pageSize int) format.Header {
	return format.Header{Kind: format.Array, Store: s.cfg.ID, Number: number, PageSize: uint32(pageSize)}
}

func (s *Store) newFile(number, born uint64) *file {
	f := &file{number: number, name: format.Name(format.Array, number), born: born}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files[number] = f
	return f
}

func (s *Store) openFile(m Meta) (*file, error) {
	f := s.newFile(m.File, 0)
	handle, err := s.cfg.FS.Open(filepath.Join(s.cfg.Dir, f.name), !s.cfg.ReadOnly)
	if errors.Is(err, fs.ErrNotExist) {
		f.broken = format.Corrupt(f.name, 0, "the file is missing")
		return f, nil
	} else if err != nil {
		return nil, err
	}
	if err := s.header(m.File, m.PageSize).Verify(handle, f.name); errors.Is(err, format.ErrCorrupt) {
		f.broken = err
		return f, handle.Close()
	} else if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	f.File = handle
	if f.length, err = f.Size(); err != nil {
		return nil, err
	}
	return f, s.remap(f)
}

// create makes an array file of a given length, all of it a hole but the header.
func (s *Store) create(number, born uint64, pageSize int, length int64) (*file, error) {
	handle, err := s.cfg.FS.Create(filepath.Join(s.cfg.Dir, format.Name(format.Array, number)))
	if err != nil {
		return nil, err
	}
	f := s.newFile(number, born)
	f.File, f.length = handle, length
	if _, err := f.WriteAt(s.header(number, pageSize).Encode(), 0); err != nil {
		return f, err
	}
	return f, f.Truncate(length)
}

// remap maps all of f.
func (s *Store) remap(f *file) error {
	m, err := f.Map(f.length)
	if err != nil {
		return fmt.Errorf("map %s: %w", f.name, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	f.maps, f.data = append(f.maps, m), m.Bytes()
	return nil
}

// prefetch hints that a range of f will be read soon.
func (s *Store) prefetch(f *file, off, n int64) {
	s.mu.Lock()
	maps := f.maps
	s.mu.Unlock()
	if len(maps) > 0 {
		maps[len(maps)-1].Prefetch(off, n)
	}
}

// Guard turns a fault in a mapping into an error. Whoever touches pages defers it:
//
//	defer set.Guard(debug.SetPanicOnFault(true), &err)
func (s *Set) Guard(was bool, err *error) {
	debug.SetPanicOnFault(was)
	r := recover()
	if r == nil {
		return
	}
	if fault, ok := r.(interface{ Addr() uintptr }); ok {
		if damage := s.store.damageAt(fault.Addr()); damage != nil {
			*err = damage
			return
		}
	}
	panic(r)
}

func (s *Store) damageAt(addr uintptr) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.files {
		for _, m := range f.maps {
			b := m.Bytes()
			if off := addr - uintptr(unsafe.Pointer(unsafe.SliceData(b))); off < uintptr(len(b)) {
				return format.Corrupt(f.name, int64(off), "the file was cut short, or the disk cannot read it")
			}
		}
	}
	return nil
}

// Sync makes s durable, given that since is. It reports whether s has files that
// since lacks, whose names the caller must make durable too.
func (s *Set) Sync(since *Set) (created bool, err error) {
	old := make(map[uint64]*Array, len(since.Arrays))
	for _, a := range since.Arrays {
		old[a.File] = a
	}
	for _, a := range s.Arrays {
		was := old[a.File]
		if created = created || was == nil; a.file.broken != nil || a.same(was) {
			continue
		}
		if err := a.file.Sync(); err != nil {
			return created, fmt.Errorf("sync %s: %w", a.file.name, err)
		}
	}
	return created, nil
}

func (s *Store) closeFile(f *file) error {
	s.mu.Lock()
	maps := f.maps
	f.maps = nil
	delete(s.files, f.number)
	s.mu.Unlock()
	var err error
	for _, m := range maps {
		err = errors.Join(err, m.Close())
	}
	if f.File != nil {
		err = errors.Join(err, f.Close())
	}
	return err
}

// Close closes every file. Nothing else may be using the store.
func (s *Store) Close() error {
	var err error
	for _, f := range s.files {
		err = errors.Join(err, s.closeFile(f))
	}
	s.cache.clear()
	return err
}
