package main

import (
	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

// shape is a sequence of keys on which variants of lladb are compared.
type shape struct {
	name       string
	keys       record.Keys
	n          int
	buffer     int
	blackBoxes bool // the black boxes are compared on it too
}

func (s shape) rewrites(t *trial) error {
	if err := t.open(engine.Settings{WriteBuffer: s.buffer}); err != nil {
		return err
	}
	return t.noteRewrites(s.keys, 0, s.n)
}

// noteRewrites writes the keys numbered from up to n, and notes the bytes that
// moves and rebuilds wrote again. Then it reopens the store and verifies it.
func (t *trial) noteRewrites(keys record.Keys, from, n int) error {
	store := t.store.(engine.Learned)
	before := store.Stats()
	if err := t.fillUntimed(record.Plain(keys, n), from); err != nil {
		return err
	}
	after := store.Stats()
	rewritten := after.MovedBytes + after.RebuiltBytes - before.MovedBytes - before.RebuiltBytes
	t.note(report.Rewritten, float64(rewritten)/float64(after.UserBytes-before.UserBytes), false)
	if err := t.open(t.settings); err != nil {
		return err
	}
	return verify(t.store, keys, n)
}

// burst loads random keys, and then half as many again into one narrow range.
// The engine named "warned" is first shown a sample of those.
func burst(t *trial) error {
	const sampleSize = 4096
	cold, n := t.predictRecords, t.predictRecords*3/2
	keys := func(dst []byte, i int) []byte {
		if i < cold {
			return record.Random(dst, i)
		}
		return record.Narrow(dst, record.Word(0), i)
	}
	if err := t.open(engine.Settings{WriteBuffer: t.predictBuffer()}); err != nil {
		return err
	}
	if err := t.fillUntimed(record.Plain(keys, cold), 0); err != nil {
		return err
	}
	if t.engine.Name == "warned" {
		var sample [][]byte
		for i := cold; i < n; i += (n-cold)/sampleSize + 1 {
			sample = append(sample, keys(nil, i))
		}
		t.store.(engine.Learned).Expect(sample)
	}
	return t.noteRewrites(keys, cold, n)
}
