package engine_test

import (
	"errors"
	"syscall"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

// The failure passes at each moment of a write of more deletes than a table takes.
func TestFailurePassesAmidDeletes(t *testing.T) {
	for failures := 1; failures < 8; failures++ {
		disk := simfs.New()
		d := open(t, "store", small(disk, true))
		fill(t, d, 0, 10, "v")
		left := failures
		disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
			if (op.Kind == simfs.Write || op.Kind == simfs.Truncate) && left > 0 {
				left, fault.Err = left-1, syscall.ENOMEM
			}
			return fault
		})
		wantErr(t, d.Put(keyOf(0), []byte("v")), syscall.ENOMEM)
		var b db.Batch
		for i := range 3000 {
			b.Delete(keyOf(100 + i))
		}
		_ = d.Apply(&b) // the failure may outlast it
		left = 0
		fill(t, d, 10, 20, "v")
		must(t, d.Flush())
		holds(t, d, 20, "v")
		holds(t, open(t, "store", small(disk.Crash(1), true)), 20, "v")
	}
}

// Deletes reach the arrays while their table is still in memory, and has been counted.
func TestCountsAfterDeletesOvertakeAFlush(t *testing.T) {
	disk, q := limited(1 << 30)
	d := open(t, "store", roomy(disk, true, false))
	_, err := fillUp(d, 1000)
	must(t, errors.Join(err, d.Flush()))
	_, err = fillUp(d, 200)
	must(t, err)
	q.leave(0)
	wantErr(t, d.Flush(), syscall.ENOSPC)
	must(t, d.DeleteRange(db.Range{Start: []byte("8")}))
	before, err := d.Snapshot() // it holds the space
	must(t, err)
	want := count(t, before, db.Range{})
	wantErr(t, d.Flush(), syscall.ENOSPC)
	for _, r := range []db.Reader{d, before, d} {
		if got := count(t, r, db.Range{}); got != want {
			t.Errorf("%d keys, want %d", got, want)
		}
	}
	must(t, before.Close())
}
