//go:build !race

// The race detector makes a sync.Pool drop what it is given.

package db_test

import (
	"errors"
	"testing"

	"github.com/lladb/db"
)

func TestReadsAllocateLittle(t *testing.T) {
	const records = 20_000
	d, _ := openSimulated(t, smallOptions())
	noError(t, d.Load(t.Context(), numberedRecords(0, records)))
	putNumbered(t, d, 100, 200)

	for name, key := range map[string][]byte{"stored": numbered(5000), "buffered": numbered(150), "absent": []byte("00005000+")} {
		gets := testing.AllocsPerRun(100, func() {
			if _, err := d.Get(key); errors.Is(err, db.ErrNotFound) != (name == "absent") {
				t.Fatalf("Get of a %s key: %v", name, err)
			}
		})
		if has := testing.AllocsPerRun(100, func() { _, _ = d.Has(key) }); gets > 1 || has > 0 {
			t.Errorf("for a %s key, Get allocates %v times and Has %v", name, gets, has)
		}
	}

	scans := testing.AllocsPerRun(3, func() {
		it, n := d.NewIterator(db.Range{}), 0
		for range it.All() {
			n++
		}
		for range it.Backward() {
			n++
		}
		if err := it.Close(); err != nil || n != 2*records {
			t.Fatalf("scanned %d records, %v", n, err)
		}
	})
	if scans > 20 {
		t.Errorf("scanning %d records both ways allocates %v times", records, scans)
	}
}
