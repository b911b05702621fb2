package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/lladb/db"
	"github.com/lladb/db/bench/internal/engine"
)

// withFollower names the engine whose workloads have a follower.
const withFollower = "follower"

// snapshotReads is a store whose Gets go to a snapshot.
type snapshotReads struct {
	engine.Store
	snapshot *db.Snapshot
}

func (s snapshotReads) Get(key []byte) ([]byte, error) { return s.snapshot.Get(key) }

func (t *trial) followerSettings() engine.Settings {
	s := t.standard()
	s.Follow = true
	return s
}

// snapshotGets reads within a snapshot: a follower's, or else the writer's own.
func snapshotGets(t *trial) (err error) {
	if err := t.needWarm(); err != nil {
		return err
	}
	writer := t.store
	defer func() { t.store = writer }()
	if t.engine.Name == withFollower {
		follower, openErr := t.engine.Open(t.path, t.followerSettings())
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, follower.Close()) }()
		t.store = follower
	}
	return t.store.(engine.Learned).View(func(s *db.Snapshot) error {
		t.store = snapshotReads{t.store, s}
		if _, err := t.timeGets(t.duration, true, 1, warmUpSeed); err != nil {
			return err
		}
		return t.noteReads(func() (lap, error) { return t.timeGets(t.duration, true, 1, 1) })
	})
}

// followedOverwrites overwrites alone, or while a follower in another process reads as fast as it can.
func followedOverwrites(t *trial) error {
	if err := t.needWarm(); err != nil {
		return err
	}
	if t.engine.Name != withFollower {
		return overwrites(t)
	}
	// Where there are no followers, this error skips the workload, and a child's would fail it.
	probe, err := t.engine.Open(t.path, t.followerSettings())
	if err == nil {
		err = probe.Close()
	}
	if err != nil {
		return err
	}
	c, err := job{t.path, t.followerSettings(), t.stored}.start()
	if err != nil {
		return err
	}
	if _, err = c.await(1); err == nil {
		go c.await(math.MaxInt) //nolint:errcheck // it only empties the pipe, until the kill
		err = overwrites(t)
	}
	return errors.Join(err, c.kill())
}

// readForever gets random keys in one new snapshot after another, and prints how many it has.
func readForever(store engine.Learned, records int, out io.Writer) (err error) {
	c := new(client)
	for n := batchSize; err == nil; n += batchSize {
		err = store.View(func(s *db.Snapshot) error {
			c.store = snapshotReads{store, s}
			for range batchSize {
				if err := c.get(c.pick(records), true); err != nil {
					return err
				}
			}
			_, err := fmt.Fprintln(out, n)
			return err
		})
	}
	return err
}
