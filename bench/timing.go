package main

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/report"
)

// lap is the outcome of a timed loop.
type lap struct {
	start       time.Time
	elapsed     time.Duration
	ops         float64
	allocations float64
}

func (l lap) rate() float64 { return l.ops / l.elapsed.Seconds() }

func mallocs() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.Mallocs
}

// repeatFor calls each op in a goroutine of its own, at least once and until d
// has passed. The loops watch a flag, which costs less than reading the clock.
func repeatFor(d time.Duration, ops ...func() error) (lap, error) {
	var (
		stop  atomic.Bool
		total atomic.Int64
		wg    sync.WaitGroup
	)
	errs := make([]error, len(ops))
	before := mallocs()
	start := time.Now()
	defer time.AfterFunc(d, func() { stop.Store(true) }).Stop()
	for i, op := range ops {
		wg.Go(func() {
			n, err := int64(1), op()
			for ; err == nil && !stop.Load(); n++ {
				err = op()
			}
			total.Add(n)
			errs[i] = err
		})
	}
	wg.Wait()
	return lap{start, time.Since(start), float64(total.Load()), float64(mallocs() - before)}, errors.Join(errs...)
}

// written is what a write workload did.
type written struct {
	records int
	partial bool
}

// timeWrites notes the rate of write, counting the time until the store has
// settled, and the bytes that reached the device.
func (t *trial) timeWrites(write func() (written, error)) (written, error) {
	before, countErr := host.DeviceBytes(t.path)
	if countErr != nil && !errors.Is(countErr, errors.ErrUnsupported) {
		return written{}, countErr
	}
	start := time.Now()
	w, err := write()
	if err != nil {
		return w, err
	}
	end, err := t.store.Settle()
	if err != nil {
		return w, err
	}
	t.note(report.Rate, float64(w.records)/end.Sub(start).Seconds(), w.partial)
	if countErr != nil {
		t.progress.Printf("no device bytes: %v", countErr)
		return w, nil
	}
	after, err := host.DeviceBytes(t.path)
	t.note(report.DeviceBytes, float64(after-before)/(float64(w.records)*recordSize), w.partial)
	return w, err
}

// noteSettled waits for the background work that a timed loop left, and notes
// the loop's rate with and without that wait.
func (t *trial) noteSettled(l lap) error {
	end, err := t.store.Settle()
	t.note(report.Rate, l.ops/end.Sub(l.start).Seconds(), false)
	t.note(report.RateUnsettled, l.rate(), false)
	return err
}

// overdue returns a function that says when to cut a slow engine's load short.
func (t *trial) overdue() func() bool {
	deadline := time.Now().Add(t.loadLimit)
	return func() bool { return t.engine.SlowLoads && time.Now().After(deadline) }
}
