package crash

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

// mishap is a way for a disk to fail.
type mishap struct {
	name   string
	starts func(simfs.Kind) bool // the operations that it can strike
	lasts  bool                  // they all fail from then on
	fault  simfs.Fault
}

func takesSpace(k simfs.Kind) bool {
	return k == simfs.Write || k == simfs.Create || k == simfs.Mkdir || k == simfs.Truncate || k == simfs.Rename
}

func is(kind simfs.Kind) func(simfs.Kind) bool { return func(k simfs.Kind) bool { return k == kind } }

var mishaps = []mishap{
	{"one EIO", func(simfs.Kind) bool { return true }, false, simfs.Fault{Err: syscall.EIO}},
	{"one short write", is(simfs.Write), false, simfs.Fault{Err: syscall.EIO, Written: 1}},
	{"one failed sync, its pages still cached", is(simfs.Sync), false, simfs.Fault{Err: syscall.EIO, Cached: true}},
	{"ENOSPC from then on", takesSpace, true, simfs.Fault{Err: syscall.ENOSPC, Written: 1}},
	{"EIO from then on", simfs.Kind.Mutates, true, simfs.Fault{Err: syscall.EIO, Cached: true}},
}

// stepsAfterMishap is how long a script goes on with a failing disk.
const stepsAfterMishap = 4

// injection plays a script and has its n'th file operation fail.
type injection struct {
	trial
	mishap
	n        int
	examiner *examiner

	where    locator
	struck   simfs.Op
	struckAt int // the step
	failing  bool
}

func (j *injection) watch(op simfs.Op) (none simfs.Fault, err error) {
	if op == returned {
		if j.struck.Kind == "" {
			return none, nil
		}
		return none, j.examiner.powerCuts(j.disk, j.promise, 1)
	}
	var phases []string
	if j.n == 0 || op.Kind == simfs.Create || op.Kind == simfs.Truncate {
		phases = j.where.phases(op)
	}
	if j.n--; j.n == -1 {
		j.struck, j.struckAt, j.failing = op, j.index, j.lasts
		if op.Kind == simfs.Sync && !j.fault.Cached { // as good as a power cut for that file
			j.afterKill = slices.Clip(j.afterCrash)
		}
		j.examiner.tally.count(j.name)
		for _, phase := range phases {
			j.examiner.tally.count("error " + phase)
		}
		j.last.Store(int64(min(len(j.steps), j.index+stepsAfterMishap)))
	} else if !j.failing || !j.starts(op.Kind) {
		return none, nil
	}
	fault := j.fault
	fault.Written *= int(op.Len / 2)
	return fault, nil
}

// excuses lets calls fail with the injected error. Reads and backups may find damage
// only if a failed sync has taken back pages of an array.
func (j *injection) excuses(err error) bool {
	if errors.Is(err, errRead) || errors.Is(err, db.ErrCorrupt) {
		return j.struck.Kind == simfs.Sync && !j.fault.Cached && strings.HasSuffix(j.struck.Path, arraySuffix)
	}
	return j.struck.Kind != "" && errors.Is(err, j.fault.Err)
}

func (j *injection) run() error {
	j.observe, j.excuse = j.watch, j.excuses
	err := j.trial.run()
	if err == nil {
		// The disk is mended, with no power cut: its cache still holds what it dropped.
		if _, err = j.examiner.mended(j.disk.Kill(), j.promise); err != nil {
			err = fmt.Errorf("seed %d, once the disk is mended: %w", j.seed, err)
		}
	}
	if err != nil {
		return fmt.Errorf("%s at %s %s in step %d: %w", j.name, j.struck.Kind, j.struck.Path, j.struckAt, err)
	}
	return nil
}

// mended opens a store whose disk has failed, and sees that it carries on.
func (e *examiner) mended(disk *simfs.Disk, p promise) (*state, error) {
	store, err := e.open(disk, storeDir)
	if err != nil {
		return nil, fmt.Errorf("open: %w", err)
	}
	found, err := p.afterCrash.match(store)
	if err == nil {
		err = e.carryOn(disk, store, found)
	}
	return found, errors.Join(err, store.Close())
}

// operations returns the kinds of a script's file operations, in order.
func operations(s script) (kinds []simfs.Kind, err error) {
	t := &trial{script: s, observe: func(op simfs.Op) (simfs.Fault, error) {
		if op != returned {
			kinds = append(kinds, op.Kind)
		}
		return simfs.Fault{}, nil
	}}
	err = t.run()
	return kinds, err
}

func TestErrorSweep(t *testing.T) {
	t.Parallel()
	// One EIO strikes every operation. The other mishaps take turns, but at syncs.
	// A few runs more have real background work.
	tally, stride := newTally(), effort(23, 1)
	type plan struct {
		script
		mishap
		n int
	}
	var all []plan
	for _, seed := range seeds(2) {
		s := newScript(seed, sweepSteps/2)
		kinds, err := operations(s)
		must(t, err)
		for n, kind := range kinds {
			for m, mishap := range mishaps {
				if turn := m == 0 || kind == simfs.Sync || (n+m)%4 == 0; turn && mishap.starts(kind) && (n+m)%stride == 0 {
					all = append(all, plan{s, mishap, n})
				}
				if mishap.starts(kind) && (n+3*m)%(17*stride) == 0 {
					racing := s
					racing.background = true
					all = append(all, plan{racing, mishap, n})
				}
			}
		}
	}
	each(t, all, func(p plan) error {
		j := &injection{trial: trial{script: p.script}, mishap: p.mishap, n: p.n}
		j.examiner = newExaminer(j.config, j.seed+uint64(j.n)<<32, tally, 0)
		return j.run()
	})
	t.Logf("%d runs, each with one operation made to fail:%v", len(all), tally)
	if t.Failed() || *seedFlag != 0 {
		return
	}
	for _, m := range mishaps {
		tally.require(t, effort(0, 50), m.name)
	}
	for _, phase := range allPhases {
		tally.require(t, effort(0, 10), "error "+phase)
	}
}
