package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lladb/db"
)

// childVariable makes the test binary the command itself.
const childVariable = "MIGRATE_TEST_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		main()
	}
	os.Exit(m.Run())
}

func child(args ...string) *exec.Cmd {
	cmd := exec.Command(os.Args[0], args...)
	cmd.Env = append(os.Environ(), childVariable+"=1")
	return cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// digest returns the names, times and contents of the files under path.
func digest(t *testing.T, path string) map[string]string {
	files := map[string]string{}
	must(t, filepath.Walk(path, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		data, _ := os.ReadFile(name) // nothing for a folder
		files[name] = fmt.Sprint(info.ModTime(), sha256.Sum256(data))
		return nil
	}))
	return files
}

// attempt runs the command, and checks that it leaves the source as it was.
func attempt(ctx context.Context, t *testing.T, source string, flags ...string) (dest, output string, code int) {
	t.Helper()
	var out strings.Builder
	dest, before := filepath.Join(t.TempDir(), "new"), digest(t, source)
	code = run(ctx, append(flags, source, dest), &out, &out)
	if after := digest(t, source); !maps.Equal(before, after) {
		t.Errorf("the source changed from %v to %v", before, after)
	}
	if _, err := os.Stat(dest); (err == nil) != (code == 0) {
		t.Errorf("exit code %d, and of the new folder: %v", code, err)
	}
	return dest, out.String(), code
}

// copied returns the store that source becomes.
func copied(t *testing.T, source, says string, flags ...string) *db.DB {
	t.Helper()
	dest, out, code := attempt(t.Context(), t, source, flags...)
	if code != 0 || !strings.Contains(out, says) || !strings.Contains(out, "\nbefore: ") || !strings.Contains(out, "\nafter: ") {
		t.Fatalf("exit code %d, want 0 and %q: %s", code, says, out)
	}
	store, err := db.Open(dest, nil)
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	must(t, store.Check(t.Context()))
	return store
}

func refused(t *testing.T, source, reason string, flags ...string) {
	t.Helper()
	if _, out, code := attempt(t.Context(), t, source, flags...); code != 1 || !strings.Contains(out, reason) {
		t.Errorf("exit code %d, want 1 and %q: %s", code, reason, out)
	}
}

func holds(t *testing.T, store *db.DB, want map[string]string) {
	t.Helper()
	got, it := map[string]string{}, store.NewIterator(db.Range{})
	for key, value := range it.All() {
		got[string(key)] = string(value)
	}
	if must(t, it.Close()); !maps.Equal(got, want) {
		t.Errorf("the store has %d keys, want %d: %.20q", len(got), len(want), got)
	}
}

// sample returns records with empty, binary and large values.
func sample() map[string]string {
	records := map[string]string{"empty": "", "\x00\xff": "\x00", "large": strings.Repeat("large value ", 20_000)}
	for i := range 2000 {
		records[fmt.Sprint("key/", i)] = fmt.Sprint("value ", i)
	}
	return records
}

// spoil flips bytes a third of the way into each file that matches.
func spoil(t *testing.T, pattern string) {
	names, _ := filepath.Glob(pattern)
	if len(names) == 0 {
		t.Fatalf("no file matches %s", pattern)
	}
	for _, name := range names {
		data, err := os.ReadFile(name)
		must(t, err)
		data[len(data)/3] ^= 0xff
		must(t, os.WriteFile(name, data, 0o600))
	}
}
