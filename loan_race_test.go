//go:build race

package db_test

import (
	"testing"

	"github.com/lladb/db"
)

func TestKeptKeysAndValuesGoWrongAtOnce(t *testing.T) {
	d := openWithKeys(t, "a", "b")
	it := d.NewIterator(db.Range{})
	var kept [][]byte
	for key, value := range it.All() {
		kept = append(kept, key, value)
	}
	it.First()
	kept = append(kept, it.Key(), it.Value())
	it.Next()
	kept = append(kept, it.Key(), it.Value())
	noError(t, it.Close())
	for _, b := range kept {
		if b[0] != 0xdb {
			t.Errorf("%q outlasted its move", b)
		}
	}
	wantKeys(t, d, "a", "b")
}
