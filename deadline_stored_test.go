package db_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

func TestWhatHasExpiredStaysSoInACopyAndAfterACrash(t *testing.T) {
	for name, leave := range map[string]func(*db.DB) (dir string, err error){
		"a commit": func(d *db.DB) (string, error) { return "/store", d.Delete([]byte("other")) },
		"a pause":  func(*db.DB) (string, error) { time.Sleep(time.Second); return "/store", nil },
		"Flush":    func(d *db.DB) (string, error) { return "/store", d.Flush() },
		"Close":    func(d *db.DB) (string, error) { return "/store", d.Close() },
		"Backup":   func(d *db.DB) (string, error) { return "/copy", d.Backup(context.Background(), "/copy") },
	} {
		synctest.Test(t, func(t *testing.T) {
			var w wall
			d, disk := openSimulated(t, w.install(new(db.Options)))
			noError(t, errors.Join(d.PutUntil([]byte("a"), nil, second(10)), d.PutUntil([]byte("b"), nil, second(20))))
			if w.Store(15); name != "Close" {
				wantGone(t, d, "a")
			}
			dir, err := leave(d)
			noError(t, err)
			for _, readOnly := range []bool{true, false} {
				var earlier wall
				after := openStore(t, dir, earlier.install(&db.Options{FS: disk.Crash(1), ReadOnly: readOnly}))
				wantGone(t, after, "a")
				wantDeadline(t, after, "b", second(20))
				earlier.Store(20)
				wantGone(t, after, "b")
			}
		})
	}
}

func TestRecoveryOfALogThatHasOnlyTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := simfs.New()
		d := openStore(t, "/store", &db.Options{FS: disk})
		noError(t, errors.Join(d.PutUntil([]byte("a"), nil, time.Now().Add(time.Minute)), d.Flush()))
		time.Sleep(time.Minute)
		wantGone(t, d, "a")
		time.Sleep(time.Second)
		wantGone(t, openStore(t, "/store", new(wall).install(&db.Options{FS: disk.Crash(1)})), "a")
	})
}

func TestAnIdleStoreGivesBackTheSpaceOfExpiredKeys(t *testing.T) {
	for _, size := range []int{100, 100_000} {
		synctest.Test(t, func(t *testing.T) {
			d, _ := openSimulated(t, &db.Options{NoSync: true})
			value := noise(size)
			for i := range 4_000_000 / size {
				value = append(value[1:], byte(i*i>>3))
				noError(t, d.PutUntil(fmt.Append(nil, i), value, time.Now().Add(time.Minute)))
			}
			noError(t, errors.Join(d.Put([]byte("kept"), nil), d.Flush()))
			before := d.Stats().AllocatedBytes
			time.Sleep(time.Minute + 15*time.Second)
			if after := d.Stats().AllocatedBytes; after > max(before/10, 256<<10) {
				t.Errorf("values of %d bytes took %d bytes, and take %d once expired", size, before, after)
			}
			wantKeys(t, d, "kept")
		})
	}
}
