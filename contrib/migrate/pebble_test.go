package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
)

// writePebble makes a store with the sample in its tables, and what more writes in its WAL.
func writePebble(t *testing.T, opts pebble.Options, more func(*pebble.DB) error) string {
	dir := t.TempDir()
	opts.Logger = pebbleLog{}
	store, err := pebble.Open(dir, &opts)
	must(t, err)
	for key, value := range sample() {
		must(t, store.Set([]byte(key), []byte(value), pebble.NoSync))
	}
	if must(t, store.Flush()); more != nil {
		must(t, more(store))
	}
	must(t, store.Close())
	return dir
}

func mergeInPebble(p *pebble.DB) error { return p.Merge([]byte("key/1"), []byte("+"), nil) }

func TestPebble(t *testing.T) {
	want := sample()
	want[""], want["key/1"] = "no key", "value 1+"
	delete(want, "empty")
	delete(want, "key/999")
	more := func(p *pebble.DB) error {
		return errors.Join(p.Set(nil, []byte("no key"), nil), mergeInPebble(p), p.Delete([]byte("empty"), nil), p.DeleteRange([]byte("key/999"), []byte("key/a"), nil))
	}
	dir := writePebble(t, pebble.Options{FormatMajorVersion: pebble.FormatNewest}, more)
	holds(t, copied(t, dir, "2,002 records"), want)
	must(t, os.Remove(filepath.Join(dir, "LOCK")))
	holds(t, copied(t, dir, "(Pebble)"), want)

	logs := t.TempDir()
	dir = writePebble(t, pebble.Options{WALDir: logs}, more)
	refused(t, dir, "--log-dir")
	holds(t, copied(t, dir, "", "--log-dir", logs), want)
}

func TestPebbleRefusals(t *testing.T) {
	comparer, merger := *pebble.DefaultComparer, *pebble.DefaultMerger
	comparer.Name, merger.Name = "mine", "sum"
	refused(t, writePebble(t, pebble.Options{Comparer: &comparer}, nil), `custom comparer "mine"`)
	refused(t, writePebble(t, pebble.Options{Merger: &merger}, mergeInPebble), `"key/1" has unresolved merges`)
	holds(t, copied(t, writePebble(t, pebble.Options{Merger: &merger}, nil), ""), sample())
	refused(t, writePebble(t, pebble.Options{}, func(p *pebble.DB) error {
		return p.RangeKeySet([]byte("x"), []byte("y"), nil, nil, nil)
	}), "range key")

	dir := writePebble(t, pebble.Options{}, func(p *pebble.DB) error { return nil })
	store, err := pebble.Open(dir, &pebble.Options{Logger: pebbleLog{}})
	must(t, err)
	// Pebble's lock does not show within one process.
	if out, err := child(dir, filepath.Join(t.TempDir(), "new")).CombinedOutput(); err == nil || !strings.Contains(string(out), "cannot read") {
		t.Errorf("a store in use: %v: %s", err, out)
	}
	must(t, store.Close())
	spoil(t, filepath.Join(dir, "*.sst"))
	refused(t, dir, "checksum")
}
