package db_test

import (
	"context"
	"errors"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
)

// tinyOptions makes a few kilobytes of writes reach every path of the engine.
func tinyOptions(inline bool) *db.Options {
	opts := &db.Options{NoSync: true, PageSize: 512, WriteBufferSize: 8 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: inline, ArrayBytes: 48 << 10, MoveLogBytes: 4 << 10})
	return opts
}

// openStore opens a store that is checked and closed when the test ends.
func openStore(t *testing.T, dir string, opts *db.Options) *db.DB {
	t.Helper()
	d, err := db.Open(dir, opts)
	noError(t, err)
	t.Cleanup(func() {
		if err := d.Check(context.Background()); errors.Is(err, db.ErrClosed) {
			return
		} else if err != nil {
			t.Error(err)
		}
		noError(t, d.Close())
	})
	return d
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}
