package crash

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/lladb/db"
)

func init() {
	roles["hold a snapshot"] = func(dir string) error {
		follower, err := childConfig.follow(nil, dir)
		if err != nil {
			return err
		}
		if _, err = follower.Snapshot(); err == nil {
			fmt.Println("holding")
			time.Sleep(time.Hour)
		}
		return err
	}
}

func kill(t *testing.T, child *exec.Cmd) {
	t.Helper()
	must(t, child.Process.Signal(syscall.SIGKILL))
}

// follows checks that r has whole batches only, and at least those acknowledged. It returns r's state.
func (l *ledger) follows(t *testing.T, r reader, acknowledged bool) *state {
	t.Helper()
	for w := range childWriters {
		value, err := r.Get(counterKey(w))
		if !errors.Is(err, db.ErrNotFound) {
			must(t, err)
		}
		n, _ := strconv.Atoi(string(value))
		if n < l.applied[w] || acknowledged && n < l.acknowledged[w] {
			t.Fatalf("writer %d had %d batches acknowledged and %d seen, and the follower has %d", w, l.acknowledged[w], l.applied[w], n)
		}
		for ; l.applied[w] < n; l.applied[w]++ {
			nthBatch(w, l.applied[w]+1).change(l.want)
		}
	}
	found, err := only(l.want).match(r)
	must(t, err)
	return found
}

func TestFollowerOutlivesKilledWriters(t *testing.T) {
	t.Parallel()
	dir, l, rng := t.TempDir(), ledger{want: contents{}}, rand.New(rand.NewPCG(1, 2))
	must(t, newSubject(t, childConfig, nil, dir).Close())
	follower, err := childConfig.follow(nil, dir)
	must(t, err)
	var kept []keptSnapshot
	look := func(acknowledged bool) keptSnapshot {
		snap, err := follower.Snapshot()
		must(t, err)
		return keptSnapshot{snap, l.follows(t, snap, acknowledged)}
	}
	for round := range effort(2, 3) {
		synced := round%2 == 0
		child, lines := spawn(t, map[bool]string{true: "write", false: "write NoSync"}[synced], dir)
		for range 10 {
			if n := 1 + rng.IntN(20); l.read(t, lines, n) != n {
				t.Fatal("the child stopped by itself:", child.Wait())
			}
			must(t, look(synced).Close())
		}
		kept = append(kept, look(synced))
		backup := filepath.Join(t.TempDir(), "backup")
		must(t, errors.Join(follower.Check(t.Context()), follower.Backup(t.Context(), backup)))
		l.follows(t, newSubject(t, childConfig, nil, backup), synced)
		kill(t, child)
		l.read(t, lines, -1)
		_ = child.Wait() // it was killed
		must(t, look(true).Close())
	}
	for _, snap := range kept {
		must(t, errors.Join(snap.state.agrees(snap), snap.Close()))
	}
	must(t, follower.Close())
}

func TestKilledFollowerPinsNothing(t *testing.T) {
	t.Parallel()
	s := newSubject(t, childConfig, nil, t.TempDir())
	s.fill(0, 1000, 20)
	must(t, s.Flush())
	child, lines := spawn(t, "hold a snapshot", s.dir)
	if !lines.Scan() {
		t.Fatal("the child stopped by itself:", child.Wait())
	}
	s.reopen() // a follower keeps no writer out
	s.commit(write{span: new(db.Range{})})
	must(t, s.Flush())
	if s.Stats().GarbageBytes == 0 {
		t.Error("the snapshot's space was given back")
	}
	kill(t, child)
	_ = child.Wait() // it was killed
	for deadline := time.Now().Add(time.Minute); s.Stats().GarbageBytes > 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the space is still held")
		}
	}
}
