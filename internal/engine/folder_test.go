//go:build unix

package engine_test

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/folder"
	"github.com/lladb/db/vfs"
)

func contentsOf(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := map[string]string{}
	for _, e := range entries {
		b, err := os.ReadFile(filepath.Join(dir, e.Name()))
		must(t, err)
		files[e.Name()] = string(b)
	}
	return files
}

// wrapped is a caller's file system, which the store can reach only by path.
type wrapped struct{ vfs.FS }

func TestPathComesToNameAnotherStore(t *testing.T) {
	for name, fsys := range map[string]vfs.FS{"system": nil, "wrapped": wrapped{vfs.OS()}} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			d := open(t, "store", small(fsys, false))
			fill(t, d, 0, 500, "old")
			must(t, d.Backup(t.Context(), "backup"))
			fill(t, d, 0, 1000, "new")
			must(t, d.Flush())
			must(t, os.Rename("store", "aside"))
			must(t, os.Rename("backup", "store"))
			before := contentsOf(t, "store")
			must(t, d.Put(keyOf(0), []byte("new")))
			if fsys == nil {
				fill(t, d, 0, 1000, "new")
				must(t, d.Compact(t.Context(), db.Range{}))
				must(t, d.Check(t.Context()))
				must(t, d.Close())
			} else if err := d.Close(); err == nil || !strings.Contains(err.Error(), "moved") {
				t.Errorf("Close gave %v", err)
			}
			if !maps.Equal(before, contentsOf(t, "store")) {
				t.Error("the other store was changed")
			}
			holds(t, open(t, "store", nil), 500, "old")
			holds(t, open(t, "aside", nil), 1000, "new")
		})
	}
}

func TestRemovedFilesStopWrites(t *testing.T) {
	for _, pattern := range []string{"", "*", "*.log", "MOVES"} {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			dir := filepath.Join(t.TempDir(), "store")
			d := open(t, dir, nil)
			fill(t, d, 0, 10, "v")
			paths, err := filepath.Glob(filepath.Join(dir, pattern))
			must(t, err)
			for _, path := range paths {
				must(t, os.RemoveAll(path))
			}
			eventually(t, "the store notices", func() bool { return d.Stats().Health == db.Failed })
			wantErr(t, d.Put(keyOf(0), nil), folder.ErrGone)
			holds(t, d, 10, "v")
			wantErr(t, d.Close(), folder.ErrGone)
		})
	}
}

func TestStrangersFilesAreKept(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	d := open(t, other, nil)
	fill(t, d, 0, 10, "other")
	strangers := map[string]string{
		"20261222.log": "a day's messages\n", "20261223.log": "", "000000.log": "before the first", "000003.log": "next in line",
		"000005.log": contentsOf(t, other)["000001.log"], "000002.lla": "an array's name", "000009.lla": strings.Repeat("long ", 100),
	}
	must(t, open(t, dir, nil).Close())
	for name, text := range strangers {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	for range 3 {
		d = open(t, dir, small(nil, false))
		fill(t, d, 0, 2000, "v")
		must(t, d.Check(t.Context()))
		must(t, d.Close())
	}
	found := contentsOf(t, dir)
	for name, text := range strangers {
		if got, ok := found[name]; !ok || got != text {
			t.Errorf("%s was changed or removed", name)
		}
	}
	if logs, _ := filepath.Glob(filepath.Join(dir, "2026*")); len(logs) != 2 {
		t.Errorf("the store has taken names that the user's logs will want: %q", logs)
	}
	holds(t, open(t, dir, nil), 2000, "v")
}

func TestStrangersFilesAreNoUnfinishedWork(t *testing.T) {
	d := open(t, t.TempDir(), nil)
	for _, names := range [][]string{{"20261222.log"}, {"BACKUP.tmp", "20261222.log"}, {"BACKUP.tmp", "000001.lla"}} {
		dir := t.TempDir()
		for _, name := range names {
			must(t, os.WriteFile(filepath.Join(dir, name), []byte("short"), 0o600))
		}
		before := contentsOf(t, dir)
		if _, err := db.Open(dir, nil); err == nil || d.Backup(t.Context(), dir) == nil || !maps.Equal(before, contentsOf(t, dir)) {
			t.Errorf("a folder with %q was used", names)
		}
	}
}

func TestNewFilesAreLikeTheOthers(t *testing.T) {
	uid, gid := os.Getuid(), os.Getgid()
	if uid == 0 {
		uid, gid = 4321, 4322
	}
	for _, fsys := range []vfs.FS{nil, wrapped{vfs.OS()}} {
		for _, mode := range []fs.FileMode{0o600, 0o660} {
			dir, backup := t.TempDir(), filepath.Join(t.TempDir(), "backup")
			each := func(dir string, do func(path string, mode fs.FileMode)) {
				do(dir, mode|mode>>2&0o110)
				for name := range contentsOf(t, dir) {
					do(filepath.Join(dir, name), mode)
				}
			}
			must(t, open(t, dir, nil).Close())
			each(dir, func(path string, mode fs.FileMode) {
				must(t, os.Chmod(path, mode))
				must(t, os.Chown(path, uid, gid))
			})
			d := open(t, dir, small(fsys, false))
			fill(t, d, 0, 2000, "v")
			must(t, d.Compact(t.Context(), db.Range{}))
			must(t, d.Backup(t.Context(), backup))
			must(t, d.Close())
			for _, dir := range []string{dir, backup} {
				each(dir, func(path string, mode fs.FileMode) {
					info, err := os.Stat(path)
					must(t, err)
					if st := info.Sys().(*syscall.Stat_t); info.Mode().Perm() != mode || int(st.Uid) != uid || int(st.Gid) != gid {
						t.Errorf("%s is %v %d:%d, want %v %d:%d", path, info.Mode(), st.Uid, st.Gid, mode, uid, gid)
					}
				})
			}
		}
	}
}
