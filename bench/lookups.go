package main

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

// popularity returns a function that turns a random number into one of n records.
type popularity func(n int) func(uint64) int

func uniform(n int) func(uint64) int { return func(x uint64) int { return record.Below(x, n) } }

// skewed is YCSB's Zipf distribution, with the popular records scattered.
func skewed(n int) func(uint64) int {
	zipf := record.NewZipf(n)
	return func(x uint64) int { return record.Below(record.Word(zipf.Rank(x)), n) }
}

// lookUp gets n records of set, or as many as take d. It works in small rounds,
// so that making the keys and comparing the values are off the clock.
func (t *trial) lookUp(set *record.Set, p popularity, seed, n int, d time.Duration) (l lap, err error) {
	var (
		want record.Batch
		got  [128][]byte
	)
	defer t.startProfile()()
	c, pick := t.newClient(seed), p(set.N)
	for ; n > 0 && l.elapsed < d; n -= len(want.Keys) {
		want.Reset()
		for range min(n, len(got)) {
			want.AddFrom(set, pick(c.roll()))
		}
		start := time.Now()
		for i, key := range want.Keys {
			if got[i], err = t.store.Get(key); err != nil {
				return l, err
			}
		}
		l.elapsed += time.Since(start)
		l.ops += float64(len(want.Keys))
		for i, key := range want.Keys {
			if got[i] == nil || !bytes.Equal(got[i], want.Values[i]) {
				return l, fmt.Errorf("key %q is missing or has the wrong value %.100q", key, got[i])
			}
		}
	}
	return l, nil
}

// noteLookups notes the rate of lookUp and, if the store is not in memory, what it read.
func (t *trial) noteLookups(set *record.Set, p popularity, n int, d time.Duration) error {
	return t.noteReads(func() (lap, error) { return t.lookUp(set, p, 1, n, d) })
}

func (t *trial) noteReads(read func() (lap, error)) error {
	var l lap
	traffic, counted, err := t.countTraffic(func() (err error) {
		l, err = read()
		return err
	})
	t.note(report.Rate, l.rate(), false)
	if counted && (t.settings.Cold || t.held != nil || strings.HasPrefix(t.workload, "huge/")) {
		t.note(report.ReadEach, float64(traffic.Read)/1000/l.ops, false)
	}
	return err
}
