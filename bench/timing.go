package main

import (
	"errors"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/record"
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
func (t *trial) repeatFor(d time.Duration, ops ...func() error) (lap, error) {
	defer t.startProfile()()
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

// durations is how long each of many calls took.
type durations []time.Duration

func (d durations) quantile(q float64, unit time.Duration) float64 {
	slices.Sort(d)
	return float64(d[int(math.Ceil(q*float64(len(d))))-1]) / float64(unit)
}

// written is what a write workload did.
type written struct {
	records int
	bytes   int64 // of keys and values
	batches durations
	partial bool
}

// apply commits b, and counts it in w.
func (t *trial) apply(b *record.Batch, w *written) error {
	w.records += len(b.Keys)
	w.bytes += int64(b.Bytes)
	start := time.Now()
	err := t.store.Apply(b)
	w.batches = append(w.batches, time.Since(start))
	return err
}

// timeWrites notes the rate of write, counting the time until the store has
// settled, its slowest batches, and the bytes that crossed to the device.
func (t *trial) timeWrites(write func() (written, error)) (w written, err error) {
	traffic, counted, err := t.countTraffic(func() error {
		defer t.startProfile()()
		start := time.Now()
		if w, err = write(); err != nil {
			return err
		}
		end, err := t.store.Settle()
		t.note(report.Rate, float64(w.records)/end.Sub(start).Seconds(), w.partial)
		return err
	})
	if counted {
		t.note(report.DeviceBytes, float64(traffic.Written)/float64(w.bytes), w.partial)
		if t.held != nil {
			t.note(report.DeviceReads, float64(traffic.Read)/float64(w.bytes), w.partial)
		}
	}
	if len(w.batches) > 0 {
		t.note(report.BatchTail, w.batches.quantile(0.999, time.Millisecond), w.partial)
		t.note(report.BatchWorst, w.batches.quantile(1, time.Millisecond), w.partial)
	}
	return w, err
}

// countTraffic returns the device's traffic during work, where the system counts it.
func (t *trial) countTraffic(work func() error) (_ host.Traffic, counted bool, err error) {
	before, err := host.DeviceBytes(t.dir)
	if errors.Is(err, errors.ErrUnsupported) {
		t.progress.Printf("no device bytes: %v", err)
		return host.Traffic{}, false, work()
	}
	if err == nil {
		err = work()
	}
	if err != nil {
		return host.Traffic{}, false, err
	}
	after, err := host.DeviceBytes(t.dir)
	return host.Traffic{Read: after.Read - before.Read, Written: after.Written - before.Written}, err == nil, err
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
