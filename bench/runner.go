package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/record"
	"github.com/lladb/db/bench/internal/report"
)

const (
	recordSize = record.KeySize + record.ValueSize
	// A batch ends at so many records, or once it has so many bytes.
	batchSize, batchBytes = 1000, 1 << 20
	// defaultCache is the CacheSize that lladb takes when given none.
	defaultCache = 256 << 20
)

// runner runs workloads and collects their samples.
type runner struct {
	config
	results  *report.Results
	progress *log.Logger
	// sortedWords returns the words of the random keys in key order.
	sortedWords func() []uint64
	// data is the records of the running group, once it has asked for them.
	data *dataset
}

func newRunner(c config, results *report.Results, progress io.Writer) *runner {
	words := sync.OnceValue(func() []uint64 { return record.SortedWords(c.records) })
	return &runner{config: c, results: results, progress: log.New(progress, "", 0), sortedWords: words}
}

// setting describes the flags that a workload's figures depend on.
func (c config) setting(workload string) string {
	s := fmt.Sprintf("-n %d -buffer %d", c.records, c.bufferMiB)
	switch family, _, _ := strings.Cut(workload, "/"); family {
	case "predict", "blackbox", "expect":
		s += fmt.Sprintf(" -predict-n %d", c.predictRecords)
	case "past":
		if c.holdMiB >= 0 {
			s += fmt.Sprintf(" -hold %d", c.holdMiB)
		}
	}
	return s
}

// predictBuffer gives the comparisons of lladb with itself as many flushes as a
// load of all the records has.
func (c config) predictBuffer() int {
	return max(int(int64(c.bufferMiB)<<20*int64(c.predictRecords)/int64(c.records)), 64<<10)
}

// schedule returns the groups in the order of running. Repeats are whole rounds,
// so that a slow spell of the machine does not fall on all samples of one figure.
func (c config) schedule(groups []group) (turns []group) {
	for round := range c.repeats {
		for _, g := range groups {
			if round == 0 || !g.once {
				turns = append(turns, g)
			}
		}
	}
	return turns
}

// runAll goes on after a failure, so that one costs no other figures.
func (r *runner) runAll(groups []group) (err error) {
	turns, steps, step := r.schedule(groups), 0, 0
	for _, g := range turns {
		steps += len(g.engines) * len(g.workloads)
	}
	for _, g := range turns {
		r.data = nil
		for _, e := range g.engines {
			t := r.newTrial(e)
			for _, w := range g.workloads {
				step++
				if failure := t.run(w, fmt.Sprintf("[%d/%d]", step, steps)); failure != nil {
					err = errors.Join(err, fmt.Errorf("%s on %s: %w", w.name, e.Name, failure), t.discard())
					t = r.newTrial(e)
				}
			}
			err = errors.Join(err, t.discard())
		}
	}
	return err
}

// trial is one engine's turn at a group of workloads, and its store.
type trial struct {
	*runner
	engine   engine.Engine
	path     string
	store    engine.Store // nil while closed
	settings engine.Settings
	stored   int        // the store holds the records numbered below this
	warm     bool       // it is open with the standard settings, and has been read
	version  uint32     // of the latest overwrite
	heapBase uint64     // the live heap before the store was opened
	held     *host.Held // memory that is kept from the system's cache

	// These are of the running workload.
	workload   string
	size       int // records
	samples    []report.Sample
	profileErr error
}

func (r *runner) newTrial(e engine.Engine) *trial {
	return &trial{runner: r, engine: e, path: filepath.Join(r.dir, e.Name)}
}

// run runs w, and keeps its samples only if all that it read was right.
func (t *trial) run(w workload, counter string) (err error) {
	start := time.Now()
	t.workload, t.size, t.samples, t.profileErr = w.name, t.records, nil, nil
	err = w.run(t)
	err = errors.Join(err, t.profileErr)
	if err != nil {
		t.samples = nil
	}
	var outcome []string
	switch {
	case errors.Is(err, errSkipped), errors.Is(err, errors.ErrUnsupported):
		outcome, err = []string{err.Error()}, nil
	case err != nil:
		outcome = []string{"FAILED: " + err.Error()}
	default:
		for _, s := range t.samples {
			outcome = append(outcome, report.Number(s.Value)+" "+string(s.Metric))
		}
	}
	t.results.Record(w.name, t.engine.Name, t.samples)
	t.progress.Printf("%-9s %-34s %-8s %5.1fs  %s", counter, w.name, t.engine.Name, time.Since(start).Seconds(), strings.Join(outcome, "; "))
	if err == nil && t.json != "" {
		return t.results.Save(t.json) // so that an interrupted run keeps what it has
	}
	return err
}

func (t *trial) note(metric report.Metric, value float64, partial bool) {
	t.samples = append(t.samples, report.Sample{Metric: metric, Value: value, Records: t.size, Partial: partial})
}

// standard returns the settings that hold unless a workload says otherwise.
func (t *trial) standard() engine.Settings {
	return engine.Settings{WriteBuffer: t.bufferMiB << 20, Data: int64(t.records) * recordSize}
}

// open opens the store, closing it first if need be.
func (t *trial) open(s engine.Settings) (err error) {
	if err := errors.Join(t.close(), os.MkdirAll(t.path, 0o755)); err != nil {
		return err
	}
	t.settings = s
	if t.engine.Name == engine.LLADB.Name {
		runtime.GC()
		t.heapBase = liveHeap()
	}
	t.store, err = t.engine.Open(t.path, s)
	return err
}

func (t *trial) close() error {
	store := t.store
	t.store, t.warm = nil, false
	if store == nil {
		return nil
	}
	return store.Close()
}

// discard deletes the store, and leaves no garbage for the next engine to collect.
func (t *trial) discard() error {
	defer debug.FreeOSMemory()
	held := t.held
	t.stored, t.held = 0, nil
	return errors.Join(t.close(), os.RemoveAll(t.path), held.Release())
}
