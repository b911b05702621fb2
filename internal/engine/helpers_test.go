package engine_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/vfs"
)

// small makes a few kilobytes of writes reach every path of the engine.
func small(fsys vfs.FS, inline bool) *db.Options {
	opts := &db.Options{FS: fsys, PageSize: 512, WriteBufferSize: 8 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: inline, ArrayBytes: 32 << 10, MoveLogBytes: 4 << 10})
	return opts
}

func open(t testing.TB, dir string, opts *db.Options) *db.DB {
	t.Helper()
	d, err := db.Open(dir, opts)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() }) // most tests have closed it, or broken it
	return d
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func keyOf(i int) []byte { return fmt.Appendf(nil, "key%07d", i) }

// fill gives the keys from keyOf(from) up to keyOf(to) a value.
func fill(t testing.TB, d *db.DB, from, to int, value string) {
	t.Helper()
	var b db.Batch
	for i := from; i < to; i++ {
		if b.Put(keyOf(i), []byte(value)); b.Len() == 100 || i == to-1 {
			must(t, d.Apply(&b))
			b.Reset()
		}
	}
}

// holds checks that r has n keys, all with this value.
func holds(t testing.TB, r db.Reader, n int, value string) {
	t.Helper()
	it, found := r.NewIterator(db.Range{}), 0
	for k, v := range it.All() {
		if found++; string(v) != value {
			t.Fatalf("%s is %q, want %q", k, v, value)
		}
	}
	must(t, errors.Join(it.Err(), it.Close()))
	if found != n {
		t.Fatalf("found %d keys, want %d", found, n)
	}
}

// eventually waits far longer than the store should need, even on a busy machine.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// journal keeps what a logger is told.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func listen(opts *db.Options) *journal {
	j := new(journal)
	opts.Logger = slog.New(slog.NewTextHandler(j, nil))
	return j
}

func (j *journal) Write(b []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(b)
}

func (j *journal) count(s string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Count(j.text.String(), s)
}

// checked opens a store that must be sound when the test ends.
func checked(t *testing.T, dir string, opts *db.Options) *db.DB {
	t.Helper()
	d := open(t, dir, opts)
	t.Cleanup(func() { must(t, errors.Join(d.Check(context.Background()), d.Close())) })
	return d
}
