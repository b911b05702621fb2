package engine_test

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/layout"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/vfs/simfs"
)

// These tests run on synctest's clock, which jumps whenever all goroutines wait.

func TestIdleStoreOutlastsAShortage(t *testing.T) {
	for _, shortage := range []error{syscall.EMFILE, syscall.ENOMEM, syscall.EACCES} {
		synctest.Test(t, func(t *testing.T) {
			disk := simfs.New()
			d := open(t, "store", &db.Options{FS: disk})
			fill(t, d, 0, 5000, "value")
			var tries atomic.Int64
			disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
				if op.Kind == simfs.Create || op.Kind == simfs.Open {
					tries.Add(1)
					fault.Err = shortage
				}
				return fault
			})
			time.Sleep(time.Minute)
			wantErr(t, d.Put(keyOf(0), nil), shortage)
			if n := tries.Load(); n < 10 || n > 200 {
				t.Errorf("%d tries in a minute", n)
			}
			disk.Intercept(nil)
			time.Sleep(4 * time.Second)
			if s := d.Stats(); s.Health != db.Healthy || s.Failures != 1 || s.BufferedWrites != 0 {
				t.Errorf("%s after %d failures, with %d writes unflushed", s.Health, s.Failures, s.BufferedWrites)
			}
			fill(t, d, 0, 6000, "new")
			holds(t, d, 6000, "new")
			must(t, d.Close())
		})
	}
}

func TestSyncThatFindsNoRoomIsFinal(t *testing.T) {
	for _, suffix := range []string{".log", ".lla", "MOVES.tmp", "store"} {
		synctest.Test(t, func(t *testing.T) {
			disk := simfs.New()
			d := open(t, "store", small(disk, false))
			disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
				if (op.Kind == simfs.Sync || op.Kind == simfs.SyncDir) && strings.HasSuffix(op.Path, suffix) {
					fault = simfs.Fault{Err: syscall.ENOSPC, Cached: true}
				}
				return fault
			})
			wantErr(t, errors.Join(d.Put(keyOf(0), nil), d.Flush()), syscall.ENOSPC)
			disk.Intercept(nil)
			time.Sleep(time.Minute)
			wantErr(t, d.Delete(keyOf(0)), syscall.ENOSPC)
			if s := d.Stats(); s.Health != db.Failed {
				t.Errorf("%s: the store is %s", suffix, s.Health)
			}
		})
	}
}

func TestUpkeepNeedsNoTurn(t *testing.T) {
	d := open(t, "store", small(simfs.New(), false))
	fill(t, d, 0, 500, "v")
	ctx := t.Context()
	nothing := func(func(k, v []byte) bool) {}
	soon := func() context.Context {
		ctx, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		t.Cleanup(cancel)
		return ctx
	}
	must(t, d.Update(func(*db.Tx) error {
		wantErr(t, d.Load(soon(), nothing), context.DeadlineExceeded)
		return errors.Join(d.Flush(), d.Sync(), d.Check(ctx), d.Compact(ctx, db.Range{}), d.Backup(ctx, "one"))
	}))
	fill(t, d, 500, 510, "v")
	must(t, d.Load(ctx, func(yield func(k, v []byte) bool) {
		must(t, errors.Join(d.Flush(), d.Sync(), d.Check(ctx), d.Backup(ctx, "two")))
		wantErr(t, d.Compact(soon(), db.Range{}), context.DeadlineExceeded)
		yield(keyOf(510), []byte("v"))
	}))
	holds(t, d, 511, "v")
}

func TestWaitsForAStuckDiskHeedTheirContext(t *testing.T) {
	disk, stuck := simfs.New(), make(chan struct{})
	d := open(t, "store", small(disk, false))
	defer close(stuck)
	fill(t, d, 0, 10, "v")
	disk.Intercept(func(op simfs.Op) (none simfs.Fault) {
		if op.Kind == simfs.Sync && strings.HasSuffix(op.Path, ".lla") {
			<-stuck
		}
		return none
	})
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { return d.Compact(ctx, db.Range{}) },
		d.Check,
		func(ctx context.Context) error { return d.Load(ctx, func(func(k, v []byte) bool) {}) },
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		wantErr(t, call(ctx), context.DeadlineExceeded)
		cancel()
	}
}

func TestLoggerIsToldWhoHoldsTheTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		opts := small(simfs.New(), false)
		log := listen(opts)
		d := open(t, "store", opts)
		done := make(chan error)
		go func() { done <- d.Update(func(*db.Tx) error { return d.Put(keyOf(0), nil) }) }()
		time.Sleep(time.Minute)
		if log.count("writers' turn") != 1 || log.count("health_test.go") != 2 {
			t.Errorf("the logger was told: %s", log.text.String())
		}
		must(t, d.Close())
		wantErr(t, <-done, db.ErrClosed)
	})
}

// A transaction may read a commit that awaits its sync, and then cannot succeed without it.
func TestUpdateFailsWithWhatItRead(t *testing.T) {
	disk, syncing, release := simfs.New(), make(chan struct{}), make(chan struct{})
	d := open(t, "store", small(disk, true))
	disk.Intercept(func(op simfs.Op) (fault simfs.Fault) {
		if op.Kind == simfs.Sync {
			close(syncing)
			<-release
			fault.Err = syscall.EIO
		}
		return fault
	})
	put := make(chan error)
	go func() { put <- d.Put(keyOf(0), nil) }()
	<-syncing
	holds(t, d, 0, "")
	wantErr(t, d.Update(func(tx *db.Tx) error {
		defer close(release)
		holds(t, tx, 1, "")
		return nil
	}), syscall.EIO)
	wantErr(t, <-put, syscall.EIO)
}

type panicky struct{}

func (panicky) Predict(_ predict.History, gaps []float32) { gaps[len(gaps)] = 1 }

func (panicky) Window(layout.Occupancy, layout.Window, int) (layout.Window, bool) { panic("no window") }

func (panicky) Spread(layout.Occupancy, layout.Window, layout.Window, []layout.Marker) []int64 {
	panic("no spread")
}

func TestEvenSpreadTakesOverFromAPanic(t *testing.T) {
	opts := small(simfs.New(), false)
	opts.Predictor, opts.BlackBox = panicky{}, panicky{}
	log := listen(opts)
	d := open(t, "store", opts)
	_, err := fillUp(d, 5000)
	must(t, errors.Join(err, d.Flush(), d.Check(t.Context())))
	if count(t, d, db.Range{}) != 5000 || log.count("option=Predictor") != 1 || log.count("option=BlackBox") != 1 {
		t.Errorf("the logger was told: %.500s", log.text.String())
	}
}
