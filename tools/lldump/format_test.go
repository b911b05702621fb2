package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/tuning"
)

func printed(t *testing.T, args ...string) string {
	t.Helper()
	var out bytes.Buffer
	must(t, call(t.Context(), nil, &out, args...))
	return out.String()
}

// The fixtures are stores of each format version, as a killed process left them.
func TestEveryFormatVersion(t *testing.T) {
	for version, wanted := range map[int][]string{
		1: {".lla)", "(shadowed)"},
		2: {".llv)", "(compressed to", "an index of its first", "inbox may have newer"},
	} {
		dir := t.TempDir()
		must(t, os.CopyFS(dir, os.DirFS(fmt.Sprint("../../crash_test/testdata/v", version))))
		for _, verb := range []string{"stats", "check", "map", "model", "report", "pages", "wal"} {
			printed(t, verb, dir)
		}
		var list struct{ Arrays []arrayJSON }
		var stats, sum statsJSON
		must(t, json.Unmarshal([]byte(printed(t, "arrays", dir, "--json")), &list))
		must(t, json.Unmarshal([]byte(printed(t, "stats", dir, "--json")), &stats))
		var pages strings.Builder
		for _, a := range list.Arrays {
			sum.LiveBytes, sum.StoredBytes, sum.QueuedRecords = sum.LiveBytes+a.LiveBytes, sum.StoredBytes+a.StoredBytes, sum.QueuedRecords+a.Queued
			if n := strings.Count(printed(t, "page", dir, a.File, "inbox", "--json"), `"kind"`); int64(n) != a.Queued || a.Version != version {
				t.Errorf("version %d: the inbox shows %d records of %+v", version, n, a)
			}
			for i := range a.Pages {
				if pages.WriteString(printed(t, "page", dir, a.File, fmt.Sprint(i))); !json.Valid([]byte(printed(t, "page", dir, a.File, fmt.Sprint(i), "--json"))) {
					t.Errorf("version %d: page %d of %s gives bad JSON", version, i, a.File)
				}
			}
		}
		if sum.LiveBytes != stats.LiveBytes || sum.StoredBytes != stats.StoredBytes || sum.QueuedRecords != stats.QueuedRecords || (stats.Compression > 1) != (version > 1) {
			t.Errorf("version %d: the arrays add up to %+v, and the store has %+v", version, sum, stats)
		}
		for _, text := range wanted {
			if !strings.Contains(pages.String(), text) {
				t.Errorf("version %d: no page shows %q", version, text)
			}
		}
		want := printed(t, "dump", dir)
		for _, how := range []string{"with", "without"} {
			rescued := t.TempDir()
			if printed(t, "salvage", dir, rescued); printed(t, "dump", rescued) != want {
				t.Errorf("version %d: the copy made %s the move log differs", version, how)
			}
			must(t, os.RemoveAll(filepath.Join(dir, format.MoveLogName)))
		}
	}
}

func TestSalvageKeepsTheClock(t *testing.T) {
	for _, flush := range []bool{false, true} {
		dir, crashed, rescued, now, opts := t.TempDir(), t.TempDir(), t.TempDir(), time.Now(), new(db.Options)
		tuning.Set(opts, tuning.Knobs{Inline: true, Clock: func() time.Time { return now }})
		store, err := db.Open(dir, opts)
		must(t, err)
		must(t, errors.Join(store.PutUntil([]byte("due"), nil, now.Add(time.Hour)), store.PutUntil([]byte("later"), nil, now.Add(3*time.Hour)), store.Flush()))
		now = now.Add(2 * time.Hour)
		if _, err := store.Get([]byte("due")); !errors.Is(err, db.ErrNotFound) {
			t.Fatal(err)
		}
		if must(t, store.Put([]byte("plain"), nil)); flush {
			must(t, store.Flush())
		}
		must(t, errors.Join(os.CopyFS(crashed, os.DirFS(dir)), store.Close()))
		printed(t, "salvage", crashed, rescued)
		if got := printed(t, "scan", rescued); got != printed(t, "scan", crashed) || strings.Contains(got, "due") || !strings.Contains(got, "until") {
			t.Errorf("flushed %t: the copy has %q", flush, got)
		}
	}
}
