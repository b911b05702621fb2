package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime"
	"time"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

// hugeGroup takes one store of random keys, 30 GB of them in the standard run,
// through all that would happen to it in service.
func hugeGroup(c config) group {
	g := group{engines: everyEngine[:1], once: true}
	for _, w := range []workload{
		{"load", hugeLoad}, {"kill", killAndReopen}, {"reopen", reopen},
		{"overwrite", hugeOverwrites}, {"get", hugeGets}, {"count", hugeCount}, {"check", check},
	} {
		g.workloads = append(g.workloads, workload{"huge/" + w.name, func(t *trial) error {
			t.size = c.scaled(260_000_000)
			if t.stored == 0 {
				if err := t.needDisk(int64(t.size) * recordSize); err != nil {
					return err
				}
			}
			if t.stored == 0 && w.name != "load" {
				if err := t.open(t.standard()); err != nil {
					return err
				}
				t.stored = t.size
				if err := t.fillUntimed(record.Plain(record.Random, t.size), 0); err != nil {
					return err
				}
			}
			if err := w.run(t); err != nil {
				return err
			}
			return t.noteFootprint()
		}})
	}
	return g
}

// noteFootprint notes what the open store takes of memory, handles and disk.
func (t *trial) noteFootprint() error {
	runtime.GC()
	t.note(report.HeapSize, float64(max(liveHeap(), t.heapBase)-t.heapBase)/(1<<20), false)
	descriptors, mappings, err := host.Handles(t.path)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	size, sizeErr := host.Allocated(t.path)
	t.note(report.Descriptors, float64(descriptors), false)
	t.note(report.Mappings, float64(mappings), false)
	t.note(report.Size, float64(size.Data+size.Logs)/1e9, false)
	return errors.Join(err, sizeErr)
}

func hugeLoad(t *trial) error {
	_, err := t.timeLoad(t.standard(), func() (written, error) { return t.fill(record.Plain(record.Random, t.size), 0, never) })
	t.stored = t.size
	return err
}

func (t *trial) noteSeconds(work func() error) error {
	defer t.startProfile()()
	start := time.Now()
	err := work()
	t.note(report.Seconds, time.Since(start).Seconds(), false)
	return err
}

// reopen times the opening of a store of which the system has cached nothing.
func reopen(t *trial) error {
	if err := t.close(); err != nil {
		return err
	}
	if err := host.Evict(t.path); err != nil {
		return err
	}
	runtime.GC()
	t.heapBase = liveHeap()
	return t.noteSeconds(func() (err error) {
		t.store, err = t.engine.Open(t.path, t.settings)
		return err
	})
}

func hugeOverwrites(t *trial) error {
	const share = 20
	return t.watchHeap(func() error { return t.overwrite(t.stored / share) })
}

func hugeGets(t *trial) error {
	const laps = 10
	if _, err := t.timeGets(laps*t.duration, true, 1, warmUpSeed); err != nil {
		return err
	}
	return t.watchHeap(func() error {
		return t.noteReads(func() (lap, error) { return t.timeGets(laps*t.duration, true, 1, 1) })
	})
}

// hugeCount times the first Count, which reads the pages whose counts the flushes left in doubt.
func hugeCount(t *trial) error {
	return t.noteSeconds(func() error { return verifyCount(t.store.(engine.Bulk), t.stored) })
}

// check times Check, and then compares the store with what was written.
func check(t *trial) error {
	err := t.watchHeap(func() error {
		return t.noteSeconds(func() error { return t.store.(engine.Learned).Check(context.Background()) })
	})
	return errors.Join(err, verify(t.store, record.Random, t.stored))
}

// writerVersion is the version of the values that a writer in another process writes.
const writerVersion = math.MaxUint32

// killAndReopen kills a writer in another process, times the recovery, and reads
// back a sample of what the writer had synced, with all of its last batch.
func killAndReopen(t *trial) error {
	const share, buffers, sample = 100, 4, 10_000
	if err := t.close(); err != nil {
		return err
	}
	c, err := job{t.path, t.settings, t.stored}.start()
	if err != nil {
		return err
	}
	synced, err := c.await(max(t.stored/share, buffers*t.settings.WriteBuffer/recordSize))
	if err := errors.Join(err, c.kill()); err != nil {
		return err
	}
	if err := reopen(t); err != nil {
		return err
	}
	for i := range synced {
		if i%(synced/sample+1) > 0 && i < synced-batchSize {
			continue
		}
		key := record.Random(nil, i%t.stored)
		value, err := t.store.Get(key)
		if err != nil {
			return err
		}
		if version, err := record.Version(key, value); err != nil || version != writerVersion {
			return fmt.Errorf("a synced write of key %x was lost: it has the value %x", key, value)
		}
	}
	return nil
}

// writeForever overwrites the records in their order of arrival, and prints how many are synced.
func writeForever(store engine.Learned, records int, out io.Writer) (err error) {
	const batchesASync = 16
	var b record.Batch
	for n := 0; err == nil; {
		for b.Reset(); len(b.Keys) < batchSize; n++ {
			b.Add(record.Random, n%records, writerVersion)
		}
		if err = store.Apply(&b); err == nil && n%(batchesASync*batchSize) == 0 {
			if err = store.Sync(); err == nil {
				_, err = fmt.Fprintln(out, n)
			}
		}
	}
	return err
}
