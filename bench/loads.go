package main

import (
	"errors"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

func never() bool { return false }

// fill writes the keys numbered from up to n in batches, unless stop ends it early.
func (t *trial) fill(keys record.Keys, from, n int, stop func() bool) (written, error) {
	var b record.Batch
	for i := from; i < n; {
		b.Reset()
		for end := min(i+batchSize, n); i < end; i++ {
			b.Add(keys, i, 0)
		}
		if err := t.store.Apply(&b); err != nil {
			return written{}, err
		}
		if i < n && stop() {
			return written{i - from, true}, nil
		}
	}
	return written{records: n - from}, nil
}

// fillUntimed writes the keys numbered from up to n, and lets the store settle.
func (t *trial) fillUntimed(keys record.Keys, from, n int) error {
	if _, err := t.fill(keys, from, n, never); err != nil {
		return err
	}
	_, err := t.store.Settle()
	return err
}

// timeLoad measures write on a new store, and verifies that it stored keys.
func (t *trial) timeLoad(s engine.Settings, keys record.Keys, write func() (written, error)) (written, error) {
	if err := t.open(s); err != nil {
		return written{}, err
	}
	w, err := t.timeWrites(write)
	if err != nil {
		return w, err
	}
	switch space, err := host.Allocated(t.path); {
	case err == nil:
		t.note(report.Space, float64(space)/(float64(w.records)*recordSize), w.partial)
	case !errors.Is(err, errors.ErrUnsupported):
		return w, err
	}
	return w, verify(t.store, keys, w.records)
}

func (t *trial) loadBatches(s engine.Settings, keys record.Keys, n int) (written, error) {
	return t.timeLoad(s, keys, func() (written, error) { return t.fill(keys, 0, n, t.overdue()) })
}

func load(keys record.Keys, ascending bool) func(*trial) error {
	return func(t *trial) error {
		s := t.standard()
		s.Ascending = ascending
		_, err := t.loadBatches(s, keys, t.records)
		return err
	}
}

// loadRandom leaves its store to the workloads that follow.
func loadRandom(t *trial) error {
	w, err := t.loadBatches(t.standard(), record.Random, t.records)
	if err != nil || w.partial {
		return errors.Join(err, t.discard())
	}
	t.stored = t.records
	return nil
}

// sortedKeys returns the random keys in key order.
func (t *trial) sortedKeys() record.Keys {
	words := t.sortedWords()
	return func(dst []byte, i int) []byte { return record.FromWord(dst, words[i]) }
}

// needRecords makes sure that the store holds the random keys. An engine that
// is slow to load gets them in key order, which can only help its reads.
func (t *trial) needRecords() error {
	if t.stored > 0 {
		return nil
	}
	s, keys := t.standard(), record.Keys(record.Random)
	if t.engine.SlowLoads {
		s.Ascending, keys = true, t.sortedKeys()
	}
	if err := t.open(s); err != nil {
		return err
	}
	t.stored = t.records
	return t.fillUntimed(keys, 0, t.records)
}

func bulkLoad(t *trial) error {
	keys := t.sortedKeys()
	_, err := t.timeLoad(t.standard(), keys, func() (written, error) {
		return written{records: t.records}, t.store.(engine.Bulk).Load(func(yield func(key, value []byte) bool) {
			var key, value []byte
			for i := range t.records {
				key = keys(key[:0], i)
				value = record.AppendValue(value[:0], key, 0)
				if !yield(key, value) {
					return
				}
			}
		})
	})
	return err
}
