package main

import (
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

// largeFactor is how many times more records the large store holds.
const largeFactor = 10

func largeLoad(t *trial) error {
	runtime.GC()
	t.heapBase = liveHeap()
	s, n := t.standard(), largeFactor*t.records
	s.Data *= largeFactor
	return t.watchHeap(func() error {
		_, err := t.loadBatches(s, record.Random, n)
		t.stored = n
		return err
	})
}

func largeGet(t *trial) error {
	if t.stored == 0 {
		if err := largeLoad(t); err != nil {
			return err
		}
		t.samples = nil
	}
	return t.watchHeap(func() error {
		if err := t.warmGets(); err != nil {
			return err
		}
		return t.noteGets()
	})
}

// liveHeap returns what the latest collection found alive.
func liveHeap() uint64 {
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

// watchHeap notes the peak of the live heap during work, over the sum of the
// write buffer and the cache. Pebble keeps both of those off the Go heap, so
// only lladb has a figure.
func (t *trial) watchHeap(work func() error) error {
	if t.engine.Name != engine.LLADB.Name {
		return work()
	}
	done := make(chan error)
	go func() { done <- work() }()
	peak, tick := t.heapBase, time.Tick(20*time.Millisecond)
	for {
		select {
		case <-tick:
			peak = max(peak, liveHeap())
		case err := <-done:
			runtime.GC()
			peak = max(peak, liveHeap())
			t.note(report.Heap, float64(peak-t.heapBase)/float64(t.settings.WriteBuffer+defaultCache), false)
			return err
		}
	}
}
