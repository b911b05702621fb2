package page

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/lladb/db/internal/record"
)

// Among this many keys, some share a tag with another in their probe.
func TestIndexFindsKeysWhoseTagsCollide(t *testing.T) {
	items := make([]Item, 30_000)
	for i := range items {
		items[i].Record = record.Append(nil, record.Put, fmt.Appendf(nil, "%06d", i), nil)
	}
	p, _ := AppendRun(nil, 0, 1, items)
	x, _, err := NewIndex(p, len(p))
	if err != nil {
		t.Fatal(err)
	}
	for _, it := range items {
		key := it.Record.Key()
		if got, err := x.Find(p, key, Hash(key)); err != nil || !bytes.Equal(got, it.Record) {
			t.Fatalf("key %s gave %q, %v", key, got, err)
		}
	}
}
