package crash

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

// How the names of a store's files end.
const (
	moveLog     = format.MoveLogName
	logSuffix   = ".log"
	arraySuffix = ".lla"
)

// ballast spaces out collections: the tests allocate fast and keep little. It is
// never touched, and so takes no memory.
var ballast = make([]byte, 48<<20)

func init() { runtime.KeepAlive(ballast) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

// subject is an open store and what it should hold.
type subject struct {
	*db.DB
	t *testing.T
	config
	fs   vfs.FS
	dir  string
	want contents
	rng  *rand.Rand
}

func newSubject(t *testing.T, c config, fs vfs.FS, dir string) *subject {
	t.Helper()
	store, err := c.open(fs, dir)
	must(t, err)
	s := &subject{store, t, c, fs, dir, contents{}, rand.New(rand.NewPCG(1, 2))}
	t.Cleanup(func() { _ = s.Close() }) // most tests have closed it, or broken it
	return s
}

func simulated(t *testing.T, c config) (*subject, *simfs.Disk) {
	t.Helper()
	disk := simfs.New()
	return newSubject(t, c, disk, storeDir), disk
}

func keyOf(i int) []byte { return fmt.Appendf(nil, "key%07d", i) }

// try commits ws as one batch.
func (s *subject) try(ws ...write) error {
	err := s.Apply(writes(ws).batch())
	if err == nil {
		writes(ws).change(s.want)
	}
	return err
}

func (s *subject) commit(ws ...write) {
	s.t.Helper()
	must(s.t, s.try(ws...))
}

// random returns n puts of keys below keyOf(span).
func (s *subject) random(n, span int) (ws writes) {
	for range n {
		ws = append(ws, write{key: keyOf(s.rng.IntN(span)), value: noise(s.rng, 20)})
	}
	return ws
}

// fill puts the keys from keyOf(from) up to keyOf(to), in random order.
func (s *subject) fill(from, to, valueSize int) {
	s.t.Helper()
	for chunk := range slices.Chunk(s.rng.Perm(to-from), 10) {
		var ws writes
		for _, i := range chunk {
			ws = append(ws, write{key: keyOf(from + i), value: noise(s.rng, valueSize)})
		}
		s.commit(ws...)
	}
}

func (s *subject) reopen() {
	s.t.Helper()
	must(s.t, s.Close())
	store, err := s.open(s.fs, s.dir)
	must(s.t, err)
	s.DB = store
}

func (s *subject) verify() {
	s.t.Helper()
	holds(s.t, s, s.want)
	must(s.t, s.Check(context.Background()))
}

func holds(t testing.TB, r reader, want contents) {
	t.Helper()
	found, err := only(want).match(r)
	must(t, err)
	must(t, found.agrees(r))
}

func (c contents) bytes() (n int64) {
	for key, value := range c {
		n += int64(len(key) + len(value))
	}
	return n
}

func exists(fs vfs.FS, dir, name string) bool {
	names, _ := fs.List(dir) // a missing folder has none
	return slices.Contains(names, name)
}

// files returns the paths of the files whose names end in suffix. All of them means all that hold data.
func files(t testing.TB, fs vfs.FS, dir, suffix string) (paths []string) {
	t.Helper()
	names, err := fs.List(dir)
	must(t, err)
	for _, name := range names {
		if strings.HasSuffix(name, suffix) && (suffix != "" || name != folder.ReserveName) {
			paths = append(paths, path.Join(dir, name))
		}
	}
	return paths
}

func readFile(t testing.TB, fs vfs.FS, name string) []byte {
	t.Helper()
	f, err := fs.Open(name, false)
	must(t, err)
	size, err := f.Size()
	must(t, err)
	b := make([]byte, size)
	_, err = io.ReadFull(io.NewSectionReader(f, 0, size), b)
	must(t, errors.Join(err, f.Close()))
	return b
}

// writeFile durably replaces a file's bytes, or makes the file.
func writeFile(t testing.TB, fs vfs.FS, name string, b []byte) {
	t.Helper()
	f, err := fs.Open(name, true)
	if err != nil {
		f, err = fs.Create(name)
	}
	must(t, err)
	_, err = f.WriteAt(b, 0)
	must(t, errors.Join(err, f.Truncate(int64(len(b))), f.Sync(), f.Close(), fs.SyncDir(path.Dir(name))))
}

// unsynced is a real file system that skips syncs, for tests that cut no power.
type unsynced struct{ vfs.FS }

type unsyncedFile struct{ vfs.File }

func (unsynced) SyncDir(string) error { return nil }

func (unsyncedFile) Sync() error { return nil }

func (u unsynced) Create(name string) (vfs.File, error) {
	f, err := u.FS.Create(name)
	return unsyncedFile{f}, err
}

func (u unsynced) Open(name string, writable bool) (vfs.File, error) {
	f, err := u.FS.Open(name, writable)
	return unsyncedFile{f}, err
}
