package main

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

// mix is a workload in the style of YCSB: one client, with keys of Zipf-distributed
// popularity. What is not an update or an insert is a read.
type mix struct {
	update, insert int  // percent
	readFirst      bool // an update reads the key first
	latest         bool // the newest keys are the popular ones
	scan           bool // a read is a scan of 1 to 100 records
}

func (m mix) run(t *trial) error {
	if err := t.needWarm(); err != nil {
		return err
	}
	c, zipf := t.newClient(0), record.NewZipf(t.records)
	// A scan from a key beyond this one may reach the end of the store.
	words := t.sortedWords()
	nearEnd := words[len(words)-longestScan]
	l, err := t.repeatFor(t.duration, func() error {
		i := zipf.Rank(c.roll())
		if m.latest {
			i = t.stored - 1 - i
		}
		switch dice := c.pick(100); {
		case dice < m.insert:
			return t.insert(c)
		case dice < m.insert+m.update:
			if m.readFirst {
				if err := c.get(i, true); err != nil {
					return err
				}
			}
			t.version++
			return c.put(i, t.version)
		case m.scan:
			return c.shortScan(i, 1+c.pick(longestScan), record.Word(i) > nearEnd)
		}
		return c.get(i, true)
	})
	if err != nil {
		return err
	}
	if c.writes == 0 {
		t.note(report.Rate, l.rate(), false)
		return nil
	}
	return errors.Join(t.noteSettled(l), c.confirm())
}

const longestScan = 100

func (c *client) shortScan(i, length int, mayEnd bool) error {
	span := engine.Span{From: record.Random(c.key[:0], i), Limit: length}
	got, err := c.store.Scan(span)
	if err == nil && (got.Stray != 0 || got.Records == 0 || got.Records != span.Limit && !mayEnd) {
		return fmt.Errorf("a scan of %d from %x gave %+v", span.Limit, span.From, got)
	}
	return err
}

// The latency workload offers every engine the same load, and for long enough
// that it flushes more than once.
const (
	putsPerSecond = 100_000
	getsPerSecond = 25_000
	latencyLaps   = 6
)

// latency times each call of a steady writer and of a reader beside it.
func latency(t *trial) error {
	if err := t.needWarm(); err != nil {
		return err
	}
	var (
		puts, gets     paced
		putErr, getErr error
		wg             sync.WaitGroup
	)
	defer t.startProfile()()
	d, writer, reader := latencyLaps*t.duration, t.newClient(0), t.newClient(1)
	wg.Go(func() {
		puts, putErr = pace(putsPerSecond, d, func() (time.Duration, error) {
			t.version++
			key, value := writer.prepare(writer.pick(t.stored), t.version)
			start := time.Now()
			err := t.store.Put(key, value)
			return time.Since(start), err
		})
	})
	gets, getErr = pace(getsPerSecond, d, func() (time.Duration, error) {
		key := record.Random(reader.key[:0], reader.pick(t.stored))
		start := time.Now()
		value, err := t.store.Get(key)
		return time.Since(start), checkGet(key, value, true, err)
	})
	wg.Wait()
	if err := errors.Join(putErr, getErr); err != nil {
		return err
	}
	partial := puts.lagged || gets.lagged
	t.note(report.PutTail, puts.quantile(0.999), partial)
	t.note(report.GetTail, gets.quantile(0.999), partial)
	t.note(report.PutWorst, puts.quantile(1), partial)
	t.note(report.GetWorst, gets.quantile(1), partial)
	return writer.confirm()
}

// paced is the durations of calls made at a steady rate.
type paced struct {
	took   durations
	lagged bool // the engine managed under nine tenths of the rate
}

// quantile is in microseconds.
func (p paced) quantile(q float64) float64 { return p.took.quantile(q, time.Microsecond) }

// pace calls op perSecond times a second for d, catching up after any delay.
func pace(perSecond float64, d time.Duration, op func() (time.Duration, error)) (paced, error) {
	planned := int(perSecond*d.Seconds()) + 1
	took := make([]time.Duration, 0, planned)
	for start := time.Now(); len(took) == 0 || time.Since(start) < d; {
		if float64(len(took)) > perSecond*time.Since(start).Seconds() {
			time.Sleep(time.Millisecond)
			continue
		}
		one, err := op()
		if err != nil {
			return paced{}, err
		}
		took = append(took, one)
	}
	return paced{took, len(took) < planned*9/10}, nil
}
