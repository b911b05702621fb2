package db_test

import (
	"fmt"
	"iter"
	"slices"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

// numberedSize is the length of a numbered record's key and value together.
const numberedSize = 8 + 56

var numberedValue = make([]byte, 56)

func numbered(i int) []byte { return fmt.Appendf(nil, "%08d", i) }

func numberedRecords(lo, hi int) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for i := lo; i < hi && yield(numbered(i), numberedValue); i++ {
		}
	}
}

func putNumbered(t *testing.T, d *db.DB, lo, hi int) {
	t.Helper()
	for key, value := range numberedRecords(lo, hi) {
		noError(t, d.Put(key, value))
	}
}

// openSimulated opens the store "/store" on a new simulated disk, which it puts in opts.
func openSimulated(t *testing.T, opts *db.Options) (*db.DB, *simfs.Disk) {
	t.Helper()
	disk := simfs.New()
	opts.FS = disk
	return openStore(t, "/store", opts), disk
}

func wantCount(t *testing.T, d *db.DB, want int) {
	t.Helper()
	if n, err := d.Count(db.Range{}); n != int64(want) || err != nil {
		t.Fatalf("the store has %d keys, %v; want %d", n, err, want)
	}
}

func wantKeys(t *testing.T, d *db.DB, want ...string) {
	t.Helper()
	var got []string
	it := d.NewIterator(db.Range{})
	for key := range it.All() {
		got = append(got, string(key))
	}
	if err := it.Close(); err != nil || !slices.Equal(got, want) {
		t.Fatalf("the store has the keys %q, %v; want %q", got, err, want)
	}
}
