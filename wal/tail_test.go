package wal_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

func TestTailDeliversWhatIsDurable(t *testing.T) {
	check := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	fsys, tail := vfs.Memory(), wal.NewTail(0)
	create := func(name string, number uint64) (vfs.File, wal.ID) {
		f, err := fsys.Create(name)
		check(err)
		r, err := fsys.Open(name, false)
		check(err)
		tail.Add(r, name, wal.ID{Number: number})
		return f, wal.ID{Number: number}
	}
	f, id := create("one", 1)
	w := wal.NewWriter(f, id, 0)
	add := func(payload string) error {
		_, err := w.Append([]byte(payload), false)
		return err
	}
	gives := func(want string) {
		t.Helper()
		var got strings.Builder
		check(tail.Look(), tail.Read(func(e wal.Entry) error { return got.WriteByte(e.Payload[0]) }))
		if got.String() != want {
			t.Fatalf("got %q, want %q", got.String(), want)
		}
	}
	check(add("a"), add(strings.Repeat("b", 100_000)))
	gives("")
	check(w.Sync(w.Last()), add("c"))
	gives("ab")
	check(w.Rotate(create("two", 2)), add("d"), w.Sync(w.Last()), add("e"))
	gives("cd")
	check(w.Close())
	tail.End(2)
	gives("e")
	check(tail.Close())
}
