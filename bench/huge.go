package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"runtime"
	"strings"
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
		{"overwrite", hugeOverwrites}, {"get", hugeGets}, {"check", check},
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
			return errors.Join(t.noteFootprint(), verifyCount(t.store.(engine.Bulk), t.stored))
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
	t.note(report.Size, float64(size)/1e9, false)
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

// check times Check, and then compares the store with what was written.
func check(t *trial) error {
	err := t.watchHeap(func() error {
		return t.noteSeconds(func() error { return t.store.(engine.Learned).Check(context.Background()) })
	})
	return errors.Join(err, verify(t.store, record.Random, t.stored))
}

const (
	// writerVariable holds the job of a process that is started to be killed.
	writerVariable = "LLADB_BENCH_WRITER"
	// writerVersion is the version of the values that it writes.
	writerVersion = math.MaxUint32
)

// writerJob is a store of random keys to overwrite, in their order of arrival.
type writerJob struct {
	Path     string
	Settings engine.Settings
	Records  int
}

// killAndReopen kills a writer in another process, times the recovery, and reads
// back a sample of what the writer had synced, with all of its last batch.
func killAndReopen(t *trial) error {
	const share, buffers, sample = 100, 4, 10_000
	if err := t.close(); err != nil {
		return err
	}
	synced, err := writerJob{t.path, t.settings, t.stored}.killAfter(max(t.stored/share, buffers*t.settings.WriteBuffer/recordSize))
	if err != nil {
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

// killAfter does the job in a new process, which it kills once that has synced n
// records. It returns how many it had synced by then.
func (j writerJob) killAfter(n int) (synced int, err error) {
	program, err := os.Executable()
	if err != nil {
		return 0, err
	}
	job, err := json.Marshal(j)
	if err != nil {
		return 0, err
	}
	var complaint strings.Builder
	cmd := exec.Command(program)
	cmd.Env, cmd.Stderr = append(os.Environ(), writerVariable+"="+string(job)), &complaint
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return 0, err
	}
	for lines := bufio.NewReader(out); synced < n && err == nil; {
		_, err = fmt.Fscanln(lines, &synced)
	}
	// Either error only says that the process has ended.
	_, _ = cmd.Process.Kill(), cmd.Wait()
	if err != nil {
		return 0, fmt.Errorf("the writer ended by itself: %w: %s", err, complaint.String())
	}
	return synced, nil
}

// writeUntilKilled does a writerJob, and prints how many records are synced.
func writeUntilKilled(job string, out io.Writer) error {
	const batchesASync = 16
	var j writerJob
	if err := json.Unmarshal([]byte(job), &j); err != nil {
		return err
	}
	store, err := engine.LLADB.Open(j.Path, j.Settings)
	var b record.Batch
	for n := 0; err == nil; {
		for b.Reset(); len(b.Keys) < batchSize; n++ {
			b.Add(record.Random, n%j.Records, writerVersion)
		}
		if err = store.Apply(&b); err == nil && n%(batchesASync*batchSize) == 0 {
			if err = store.(engine.Learned).Sync(); err == nil {
				_, err = fmt.Fprintln(out, n)
			}
		}
	}
	return err
}
