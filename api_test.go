package db_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

func TestBadOptionsAreNamedAndCreateNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "store")
	for name, bad := range map[string][]db.Options{
		"WriteBufferSize": {{WriteBufferSize: -1}, {WriteBufferSize: 1<<30 + 1}},
		"CacheSize":       {{CacheSize: -1}},
		"PageSize":        {{PageSize: -256}, {PageSize: 128}, {PageSize: 1000}, {PageSize: 2 << 20}},
	} {
		for _, opts := range bad {
			if _, err := db.Open(dir, &opts); err == nil || !strings.Contains(err.Error(), name+" is ") {
				t.Errorf("a bad %s gave %v", name, err)
			}
		}
	}
	if _, err := db.Open("", nil); err == nil {
		t.Error("a folder with no name opens")
	}
	_, err := db.Open(dir, &db.Options{ReadOnly: true})
	wantError(t, err, fs.ErrNotExist)
	_, err = os.Stat(dir)
	wantError(t, err, fs.ErrNotExist)
}

func TestOptionsAtTheirLimitsMayChangeBetweenOpens(t *testing.T) {
	disk, n := simfs.New(), 0
	for _, opts := range []db.Options{
		{PageSize: 256, WriteBufferSize: 1, CacheSize: 1},
		{PageSize: 1 << 20, WriteBufferSize: 1 << 30},
		{},
	} {
		opts.FS = disk
		d := openStore(t, "/store", &opts)
		putNumbered(t, d, n, n+100)
		noError(t, d.Compact(t.Context(), db.Range{Start: numbered(n)}))
		n += 100
		wantCount(t, d, n)
		noError(t, d.Check(t.Context()))
		noError(t, d.Close())
	}
}

func TestBatchWithARefusedWriteIsRefusedWhole(t *testing.T) {
	d, _ := openSimulated(t, tinyOptions(true))
	var b, copied db.Batch
	b.Put([]byte("before"), nil)
	b.Put(make([]byte, 8<<10+1), nil)
	b.Put([]byte("after"), nil)
	wantError(t, d.Apply(&b), db.ErrTooLarge)
	_, err := b.MarshalBinary()
	wantError(t, err, db.ErrTooLarge)
	wantCount(t, d, 0)

	b.Reset()
	b.Put([]byte("key"), nil)
	data, err := b.MarshalBinary()
	noError(t, errors.Join(err, copied.UnmarshalBinary(data)))
	clear(data)
	noError(t, errors.Join(d.Apply(&copied), d.Apply(nil)))
	wantKeys(t, d, "key")
}

func TestReadOnlyStoresShareAFolderAndChangeNoByte(t *testing.T) {
	const records = 500
	writer, live := openSimulated(t, tinyOptions(true))
	putNumbered(t, writer, 0, records)
	noError(t, writer.Sync())
	crashed := live.Crash(1)
	noError(t, writer.Close())
	for name, disk := range map[string]*simfs.Disk{"closed": live, "crashed": crashed} {
		t.Run(name, func(t *testing.T) {
			before := disk.Fingerprint()
			disk.Intercept(func(op simfs.Op) simfs.Fault {
				if op.Kind.Mutates() {
					t.Errorf("%s of %s", op.Kind, op.Path)
				}
				return simfs.Fault{}
			})
			var readers []*db.DB
			for range 3 {
				readers = append(readers, openStore(t, "/store", &db.Options{FS: disk, ReadOnly: true}))
			}
			for _, d := range readers {
				wantCount(t, d, records)
				noError(t, d.Check(t.Context()))
				for _, err := range []error{
					d.Put(nil, nil), d.Delete(nil), d.DeleteRange(db.Range{}), d.Apply(new(db.Batch)), d.Sync(), d.Flush(),
					d.Update(func(*db.Tx) error { return nil }), d.Load(t.Context(), numberedRecords(0, 1)), d.Compact(t.Context(), db.Range{}),
				} {
					wantError(t, err, db.ErrReadOnly)
				}
			}
			noError(t, errors.Join(readers[0].Close(), readers[1].Close()))
			disk.Intercept(nil)
			_, err := db.Open("/store", &db.Options{FS: disk})
			wantError(t, err, db.ErrLocked)
			if noError(t, readers[2].Close()); disk.Fingerprint() != before {
				t.Error("the folder has changed")
			}
		})
	}
}

func TestLoggerGetsEvents(t *testing.T) {
	var out bytes.Buffer
	opts := tinyOptions(true)
	opts.Logger = slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug}))
	d, disk := openSimulated(t, opts)
	noError(t, errors.Join(d.Put([]byte("private key"), []byte("private value")), d.Flush()))
	failure := errors.New("unplugged")
	disk.Intercept(func(simfs.Op) simfs.Fault { return simfs.Fault{Err: failure} })
	wantError(t, d.Put(nil, nil), failure)
	_ = d.Close() // it may repeat the failure
	for _, want := range []string{
		"level=INFO msg=opened", "created=true", "level=DEBUG msg=flushed", "level=DEBUG msg=checkpointed",
		`level=ERROR msg="write failed"`, "unplugged",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
	if strings.Contains(out.String(), "private") {
		t.Errorf("the log shows a record:\n%s", &out)
	}
}

func TestStatsPassThroughExpvarAndOutliveAReopen(t *testing.T) {
	const records = 3000
	opts := tinyOptions(true)
	d, _ := openSimulated(t, opts)
	published := func() (s db.Stats) {
		noError(t, json.Unmarshal([]byte(expvar.Func(func() any { return d.Stats() }).String()), &s))
		if s != d.Stats() {
			t.Fatalf("%+v was published as %+v", d.Stats(), s)
		}
		return s
	}
	if s := published(); s.Records != 0 || s.PredictionError != 0 {
		t.Errorf("a new store has %+v", s)
	}
	for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(records) {
		putNumbered(t, d, i, i+1)
	}
	if s := published(); s.BufferedWrites == 0 || s.Records+s.BufferedWrites != records || s.UserBytes != records*numberedSize || s.LogBytes < s.BufferedBytes {
		t.Errorf("before a flush: %+v", s)
	}
	noError(t, d.Flush())
	for range 10 {
		_, err := d.Get(numbered(7))
		noError(t, err)
	}
	s := published()
	if s.Records != records || s.BufferedWrites != 0 || s.LiveBytes < s.UserBytes || s.AllocatedBytes < s.StoredBytes || s.CompressionRatio < 2 ||
		s.PredictionError <= 0 || s.PredictionError > 1 || slices.Contains([]int64{s.Arrays, s.Pages, s.Epochs, s.RebuiltBytes, s.Flushes, s.Checkpoints, s.CacheBytes}, 0) {
		t.Errorf("after a flush: %+v", s)
	}
	noError(t, d.Close())
	d = openStore(t, "/store", opts)
	lifelong := func(s db.Stats) string {
		return fmt.Sprint(s.Records, s.UserBytes, s.MovedBytes, s.RebuiltBytes, s.PredictionError, s.Moves, s.Epochs, s.Splits, s.Flushes)
	}
	if got := lifelong(published()); got != lifelong(s) {
		t.Errorf("a reopen turned %s into %s", lifelong(s), got)
	}
}
