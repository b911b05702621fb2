package engine_test

import (
	"encoding/binary"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/vfs/simfs"
)

// Each of many series would like an array of its own, and descriptors are finite.
func TestManyFrontsShareArrays(t *testing.T) {
	if testing.Short() {
		t.Skip("makes a thousand arrays")
	}
	const series, points = 5000, 40
	opts := &db.Options{NoSync: true, PageSize: 256, WriteBufferSize: 1 << 20, FS: simfs.New()}
	tuning.Set(opts, tuning.Knobs{Inline: true, ArrayBytes: 32 << 10})
	d := checked(t, "store", opts)
	value := make([]byte, 30)
	for i := range uint64(series * points) {
		must(t, d.Put(binary.BigEndian.AppendUint64(nil, i%series<<32|i/series), value))
	}
	must(t, d.Flush())
	if n := d.Stats().Arrays; n > series/2 {
		t.Errorf("%d series lie in %d arrays", series, n)
	}
}
