package main

import (
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/lladb/db/table"
)

// writeBolt makes a file of buckets, whose paths have | between their names. A bucket's
// sequence is the number of its records.
func writeBolt(t *testing.T, buckets map[string]map[string]string) string {
	path := filepath.Join(t.TempDir(), "bolt.db")
	file, err := bbolt.Open(path, 0o600, &bbolt.Options{NoSync: true, NoFreelistSync: true})
	must(t, err)
	must(t, errors.Join(file.Update(func(tx *bbolt.Tx) error {
		for name, records := range buckets {
			var b *bbolt.Bucket
			create := tx.CreateBucketIfNotExists
			for part := range strings.SplitSeq(name, "|") {
				b, err = create([]byte(part))
				must(t, err)
				create = b.CreateBucketIfNotExists
			}
			must(t, b.SetSequence(uint64(len(records))))
			for key, value := range records {
				must(t, b.Put([]byte(key), []byte(value)))
			}
		}
		return nil
	}), file.Close()))
	return path
}

func TestBucketsBecomeTables(t *testing.T) {
	names := map[string]string{"a": "a", "a|b": "a/b", "a|b|é": "a/b/é", "a/b": "a%2Fb", "a%2Fb": "a%252Fb", "a!": "a!", "\x00\xff": "%00%FF", "none": "none"}
	buckets := map[string]map[string]string{}
	for path := range names {
		buckets[path] = map[string]string{"path": path}
	}
	buckets["a"], buckets["none"] = sample(), nil
	store := copied(t, writeBolt(t, buckets), "2,009 records in 8 tables")
	for path, name := range names {
		rows, got := table.NewWith[string](name, table.Raw()), map[string]string{}
		for row, err := range rows.All(store) {
			must(t, err)
			got[row.Key] = string(row.Value)
		}
		next, err := rows.NextSequence(store)
		if must(t, err); !maps.Equal(got, buckets[path]) || next != uint64(len(got)+1) {
			t.Errorf("%s has %d rows, and goes on at %d", name, len(got), next)
		}
	}
	holds(t, copied(t, writeBolt(t, nil), "0 records"), nil)
}

func TestBoltRefusals(t *testing.T) {
	refused(t, writeBolt(t, map[string]map[string]string{"b": {strings.Repeat("k", 9000): ""}}), "lladb's limit is 8192")

	path := writeBolt(t, map[string]map[string]string{"b": sample()})
	refused(t, filepath.Dir(path), "name the file itself")
	refused(t, path, "are for Badger", "--drop-user-meta")
	file, err := bbolt.Open(path, 0, &bbolt.Options{NoFreelistSync: true})
	must(t, err)
	refused(t, path, "has it open")
	must(t, file.Close())
	must(t, os.Truncate(path, 20<<10))
	refused(t, path, "cut short")
	must(t, os.WriteFile(path, []byte(strings.Repeat("text\n", 9000)), 0o600))
	refused(t, path, "not a file of bbolt")
}

// bbolt has no checksums, so this asks only that damage to its structure is no crash.
func TestDamagedBolt(t *testing.T) {
	path := writeBolt(t, map[string]map[string]string{"b": sample()})
	whole, err := os.ReadFile(path)
	must(t, err)
	rng, refusals := rand.New(rand.NewPCG(1, 2)), 0
	for range 20 {
		data := append([]byte{}, whole...)
		data[os.Getpagesize()*(2+rng.IntN(8))+rng.IntN(48)] ^= 0xff
		must(t, os.WriteFile(path, data, 0o600))
		_, _, code := attempt(t.Context(), t, path)
		refusals += code
	}
	if refusals == 0 {
		t.Error("no damage was noticed")
	}
}
