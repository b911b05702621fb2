package crash

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

func (c config) follow(fs vfs.FS, dir string) (*db.DB, error) {
	opts := c.options(fs)
	opts.Follow = true
	return db.Open(dir, opts)
}

// chase plays a script with a follower beside it. Either the follower reads at each of the
// writer's file operations, or the writer takes steps at the follower's.
type chase struct {
	script
	disk             *simfs.Disk
	writer, follower *db.DB
	rng              *rand.Rand

	turn    sync.Mutex // free only while the follower's operations may set the writer off
	played  int
	history outcomes
	durable int // no read that begins now may find an earlier state
	dead    bool
	kept    []keptSnapshot
	failure error
}

type keptSnapshot struct {
	*db.Snapshot
	state *state
}

func (c *chase) play() (err error) {
	s := c.steps[c.played]
	c.played++
	switch s.name {
	case backupStep:
		return nil
	case killStep, crashStep, reopenStep:
		c.dead = s.name != reopenStep
		if err = c.writer.Close(); err != nil && !c.dead {
			return err
		}
		c.dead, s.syncs = false, true
		c.writer, err = c.open(c.disk, storeDir)
	default:
		if s.change != nil {
			next := maps.Clone(c.history[len(c.history)-1].contents)
			s.change(next)
			c.history = append(c.history, newState(c.played, next))
		}
		err = s.call(c.writer)
	}
	if s.syncs || !c.noSync {
		c.durable = len(c.history) - 1
	}
	return err
}

// look takes a snapshot by calling take, and checks it. Now and then it keeps one for later.
func (c *chase) look(take func() (*db.Snapshot, error)) error {
	from := c.durable
	snap, err := take()
	if err != nil {
		return err
	}
	found, err := c.history[from:].match(snap)
	if err != nil || c.rng.IntN(40) > 0 {
		return errors.Join(err, snap.Close())
	}
	if c.kept = append(c.kept, keptSnapshot{snap, found}); len(c.kept) <= 3 {
		return nil
	}
	i := c.rng.IntN(len(c.kept))
	old := c.kept[i]
	c.kept = slices.Delete(c.kept, i, i+1)
	if err := errors.Join(old.state.agrees(old), old.Close()); err != nil {
		return fmt.Errorf("snapshot of step %d: %w", old.state.step, err)
	}
	return nil
}

func (c *chase) hook(followerLeads bool) func(simfs.Op) simfs.Fault {
	return func(op simfs.Op) (fault simfs.Fault) {
		switch {
		case op.Kind.Mutates() && c.dead:
			fault = simfs.Fault{Err: syscall.EIO, Cached: true}
		case op.Kind.Mutates() && !followerLeads && c.failure == nil:
			c.failure = c.look(c.follower.Snapshot)
		case !op.Kind.Mutates() && c.turn.TryLock():
			defer c.turn.Unlock()
			for c.rng.IntN(12) == 0 && c.played < len(c.steps) && c.failure == nil {
				c.failure = c.play()
			}
		}
		return fault
	}
}

func (c *chase) run(followerLeads bool) (err error) {
	c.disk, c.rng, c.history = simfs.New(), rand.New(rand.NewPCG(c.seed, 2)), only(contents{})
	if c.writer, err = c.open(c.disk, storeDir); err != nil {
		return err
	}
	if c.follower, err = c.follow(c.disk, storeDir); err != nil {
		return err
	}
	c.turn.Lock()
	c.disk.Intercept(c.hook(followerLeads))
	for c.played < len(c.steps) && err == nil {
		if err = c.play(); err == nil && c.failure == nil {
			err = c.look(func() (*db.Snapshot, error) {
				if followerLeads {
					c.turn.Unlock()
					defer c.turn.Lock()
				}
				return c.follower.Snapshot()
			})
		}
		err = errors.Join(c.failure, err)
	}
	if c.disk.Intercept(nil); err == nil {
		err = errors.Join(c.follower.Check(context.Background()), c.follower.Close(), c.writer.Close(), leaks(c.disk))
	}
	if err != nil {
		return fmt.Errorf("seed %d, step %d (%s): %w", c.seed, c.played, c.steps[c.played-1].name, err)
	}
	return nil
}

func TestFollowerSweep(t *testing.T) {
	t.Parallel()
	each(t, seeds(effort(2, 3)), func(seed uint64) error { return (&chase{script: newScript(seed, sweepSteps)}).run(false) })
	each(t, seeds(effort(4, 12)), func(seed uint64) error { return (&chase{script: newScript(seed, 3*sweepSteps)}).run(true) })
}
