package main

import (
	"errors"
	"math"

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

// Rewritten bytes leap at each rebuild, so a figure is a mean over loads with buffers
// of several sizes, and over stopping points in each. Those are spaced by a constant
// factor from a quarter of the keys to all, which spans about an epoch.
var bufferFactors = []float64{0.5, 1, 2}

const stops, firstStop = 16, 0.25

// outcome is what a store has rewritten and allocated, for each byte written to it.
type outcome struct{ rewritten, moved, space float64 }

func (s shape) rewrites(t *trial) error {
	var future *record.Index
	if t.engine.Name == engine.Oracle.Name {
		future = record.SortKeys(s.keys, s.n)
	}
	var sum outcome
	for _, factor := range bufferFactors {
		o := &oracle{keys: future}
		if err := t.open(engine.Settings{WriteBuffer: int(factor * float64(s.buffer)), Stepped: true, Oracle: o}); err != nil {
			return err
		}
		if err := s.load(t, o, &sum); err != nil {
			return err
		}
		if err := errors.Join(verify(t.store, s.keys, s.n), t.discard()); err != nil {
			return err
		}
	}
	n := float64(stops * len(bufferFactors))
	t.size = s.n
	t.note(report.Rewritten, sum.rewritten/n, false)
	t.note(report.Moved, sum.moved/n, false)
	t.note(report.Space, sum.space/n, false)
	return nil
}

// load writes the keys, and adds to sum the outcome of the flushes so far at each stop.
func (s shape) load(t *trial, o *oracle, sum *outcome) error {
	const batch = 100 // a small part of the least buffer
	defer t.startProfile()()
	store := t.store.(engine.Learned)
	var b record.Batch
	for stop := 1; stop <= stops; stop++ {
		for end := int(float64(s.n) * math.Pow(firstStop, float64(stops-stop)/stops)); int(o.now) < end; o.now += uint32(len(b.Keys)) {
			for b.Reset(); len(b.Keys) < min(batch, end-int(o.now)); {
				b.Add(s.keys, int(o.now)+len(b.Keys), 0)
			}
			if err := store.Apply(&b); err != nil {
				return err
			}
		}
		st := store.Stats()
		written := float64(max(st.UserBytes, 1))
		sum.rewritten += float64(st.MovedBytes+st.RebuiltBytes) / written
		sum.moved += float64(st.MovedBytes) / written
		sum.space += float64(st.AllocatedBytes-st.LogBytes-st.GarbageBytes) / written
	}
	return nil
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
