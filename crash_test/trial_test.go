package crash

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

// Both lie two folders deep, so that the store has parents to make.
const (
	storeDir  = "data/store"
	backupDir = "copies/backup"
)

// promise is what the store owes at one instant.
type promise struct {
	step       string
	afterCrash outcomes // from the newest durable state to the one being written
	afterKill  outcomes // from the newest acknowledged state on
	backup     *state   // what backupDir holds if it opens; nil outside Backup
	backedUp   bool     // Backup has returned, so backupDir must open
}

// returned is what an observer sees between steps, in place of an operation.
var returned = simfs.Op{Kind: "return"}

// trial plays a script on a simulated disk.
type trial struct {
	script
	// observe is called before every file operation and after every step, with mu
	// held. An error ends the trial.
	observe func(simfs.Op) (simfs.Fault, error)
	// excuse says whether a call may fail with this error. If it is nil, none may.
	excuse func(error) bool

	last    atomic.Int64 // the step to stop after, which observe may lower
	store   *db.DB
	current *state   // what reads see
	maybe   outcomes // what they may come to see, since a refused write can be finished later

	mu   sync.Mutex // guards the rest against the store's goroutines
	disk *simfs.Disk
	promise
	index   int
	failure error
}

func (t *trial) locked(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f()
}

func (t *trial) hook(op simfs.Op) (fault simfs.Fault) {
	t.locked(func() {
		if t.failure != nil {
			return
		}
		var err error
		if fault, err = t.observe(op); err != nil {
			t.failure = fmt.Errorf("at %s %s: %w", op.Kind, op.Path, err)
		}
	})
	return fault
}

// run plays the whole script, from creating the store to closing it.
func (t *trial) run() error {
	initial := contents{}
	if t.disk = simfs.New(); t.version > 0 {
		initial = fixtureContents(t.version)
		if err := copyFixture(t.disk, t.version); err != nil {
			return err
		}
	}
	t.current = newState(0, initial)
	t.promise = promise{step: "first Open", afterCrash: outcomes{t.current}, afterKill: outcomes{t.current}}
	t.last.Store(int64(len(t.steps)))
	t.disk.Intercept(t.hook)
	err := t.settle(t.start())
	for i := 0; int64(i) < t.last.Load() && err == nil; i++ {
		t.locked(func() { t.index, t.step = i+1, t.steps[i].name })
		err = t.settle(t.play(t.steps[i]))
	}
	if err == nil {
		t.locked(func() { t.step = "last Close" })
		err = t.settle(t.stop())
	}
	if err != nil {
		t.abandon()
		return fmt.Errorf("seed %d, step %d (%s): %w", t.seed, t.index, t.step, err)
	}
	return nil
}

// settle ends a step.
func (t *trial) settle(err error) error {
	if err == nil {
		t.hook(returned)
	}
	t.locked(func() { err = errors.Join(t.failure, err) })
	return err
}

func (t *trial) excused(err error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && t.excuse != nil && !errors.Is(err, errWrong) && t.excuse(err) {
		return nil
	}
	return err
}

func (t *trial) play(s step) error {
	switch {
	case s.name == reopenStep:
		if err := t.stop(); err != nil {
			return err
		}
		return t.start()
	case s.name == killStep:
		return t.restart(func() {
			t.disk = t.disk.Kill()
		})
	case s.name == crashStep:
		return t.restart(func() {
			t.disk, t.afterKill = t.disk.Crash(t.seed+uint64(t.index)), slices.Clip(t.afterCrash)
		})
	case t.store == nil: // Open was made to fail
		return t.start()
	case s.name == backupStep && t.maybe != nil:
		return nil
	case s.name == backupStep:
		return t.backUp()
	}
	return t.call(s)
}

func (t *trial) call(s step) error {
	before := append(outcomes{t.current}, t.maybe...)
	after := before
	if s.change != nil {
		after = nil
		for _, old := range before {
			c := maps.Clone(old.contents)
			s.change(c)
			after = append(after, newState(t.index, c))
		}
		t.locked(func() { t.afterCrash, t.afterKill = append(t.afterCrash, after...), append(t.afterKill, after...) })
	}
	if err := s.call(t.store); err != nil {
		if s.change != nil {
			t.maybe = append(before, after...)
		}
		return errors.Join(t.excused(err), t.readAfterFailure(slices.Concat(before, after)))
	}
	if t.current = after[0]; len(after) > 1 {
		if err := t.readAfterFailure(after); err != nil {
			return err
		} else if s.change != nil {
			t.maybe = nil
		}
	}
	if s.syncs || s.change != nil && !t.noSync {
		t.durable()
	} else if s.change != nil {
		t.locked(func() { t.afterKill = outcomes{t.current} })
	}
	return nil
}

// readAfterFailure checks that reads go on, and that a failed write is whole or absent.
func (t *trial) readAfterFailure(allowed outcomes) error {
	found, err := allowed.match(t.store)
	if err != nil {
		return t.excused(fmt.Errorf("%w: %w", errRead, err))
	}
	t.current = found
	return nil
}

var errRead = errors.New("read after a failure")

// durable records that nothing but the current state may be found from now on.
func (t *trial) durable() {
	t.locked(func() {
		t.afterCrash = slices.Clip(append(outcomes{t.current}, t.maybe...))
		t.afterKill = t.afterCrash
	})
}

// start opens the store. What it then serves it may never take back.
func (t *trial) start() (err error) {
	if t.store, err = t.open(t.disk, storeDir); err != nil {
		return errors.Join(t.excused(err), leaks(t.disk))
	}
	var allowed outcomes
	t.locked(func() { allowed = t.afterKill })
	found, err := allowed.match(t.store)
	if err != nil && t.excused(err) == nil { // one read was made to fail
		found, err = allowed.match(t.store)
	}
	if err != nil {
		return err
	}
	t.current, t.maybe = found, nil
	t.durable()
	return nil
}

func (t *trial) stop() error {
	if t.store == nil {
		return nil
	}
	err := t.store.Close()
	if t.store = nil; err == nil {
		t.durable()
	}
	return errors.Join(t.excused(err), leaks(t.disk))
}

func leaks(disk *simfs.Disk) error {
	if n := disk.Handles(); n != 0 {
		return fmt.Errorf("%d files, mappings or locks were left open", n)
	}
	return nil
}

// restart moves on to the disk that replace picks, as a new process.
func (t *trial) restart(replace func()) error {
	t.locked(func() {
		t.disk.Intercept(nil)
		replace()
		t.disk.Intercept(t.hook)
	})
	t.abandon()
	return t.start()
}

// abandon frees a store whose disk is of no more interest.
func (t *trial) abandon() {
	if t.store != nil {
		_ = t.store.Close() // it may have been made to fail
		t.store = nil
	}
}

func (t *trial) backUp() error {
	t.locked(func() { t.backup = t.current })
	err := t.store.Backup(context.Background(), backupDir)
	t.locked(func() { t.backedUp = err == nil })
	t.hook(returned)
	t.locked(func() {
		t.backup, t.backedUp = nil, false
		// Later states are cheaper without it.
		t.disk.Intercept(nil)
		defer t.disk.Intercept(t.hook)
		names, _ := t.disk.List(backupDir) // none, if Backup failed early
		for _, name := range names {
			t.failure = errors.Join(t.failure, t.disk.Remove(path.Join(backupDir, name)))
		}
		_, _ = t.disk.Remove(backupDir), t.disk.SyncDir(path.Dir(backupDir))
	})
	return t.excused(err)
}
