package wal_test

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/lladb/db/vfs/simfs"
	"github.com/lladb/db/wal"
)

func TestReleaseDoesNotWaitForLaterSyncs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, proceed := simfs.New(), make(chan struct{})
		older, err1 := disk.Create("older")
		newer, err2 := disk.Create("newer")
		w := wal.NewWriter(older, wal.ID{Number: 1}, 0)
		if err := errors.Join(err1, err2, w.Rotate(newer, wal.ID{Number: 2})); err != nil {
			t.Fatal(err)
		}
		disk.Intercept(func(op simfs.Op) simfs.Fault {
			if op.Kind == simfs.Sync {
				<-proceed
			}
			return simfs.Fault{}
		})
		go func() {
			for range 2 {
				seq, err := w.Append([]byte("commit"), true)
				if err := errors.Join(err, w.Sync(seq)); err != nil {
					t.Error(err)
				}
			}
		}()
		synctest.Wait()
		released := make(chan error, 1)
		go func() { released <- w.Release() }()
		if synctest.Wait(); len(released) > 0 {
			t.Error("the file was closed during a sync that may use it")
		}
		proceed <- struct{}{}
		if synctest.Wait(); len(released) == 0 {
			t.Error("Release waits for a sync that began after it")
		}
		close(proceed)
		if err := <-released; err != nil {
			t.Error(err)
		}
	})
}
