package lladbraft

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/lladb/db"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = time.Minute

type node struct {
	raft       *raft.Raft
	transport  *raft.InmemTransport
	fsm        *watchedFSM
	log, state *db.DB
}

// watchedFSM counts its restores.
type watchedFSM struct {
	*FSM
	restores atomic.Int32
}

func (w *watchedFSM) Restore(r io.ReadCloser) error {
	w.restores.Add(1)
	return w.FSM.Restore(r)
}

// cluster is three nodes joined by in-memory transports.
type cluster struct {
	t     *testing.T
	dirs  [3]string
	nodes [3]atomic.Pointer[node] // nil while down

	mu    sync.Mutex
	acked map[string]string
}

func address(i int) raft.ServerAddress { return raft.ServerAddress(fmt.Sprint("node", i)) }

func newCluster(t *testing.T) *cluster {
	c := &cluster{t: t, acked: map[string]string{}}
	var members raft.Configuration
	for i := range c.nodes {
		c.dirs[i] = t.TempDir()
		c.start(i)
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(address(i)), Address: address(i)})
	}
	t.Cleanup(c.stopAll)
	must(t, c.nodes[0].Load().raft.BootstrapCluster(members).Error())
	return c
}

func (c *cluster) start(i int) {
	// Small pages and buffers take the data through flushes, moves and rebuilds.
	opts := db.Options{PageSize: 4 << 10, WriteBufferSize: 16 << 10}
	var (
		n   node
		err error
	)
	n.log, err = db.Open(filepath.Join(c.dirs[i], "log"), &opts)
	must(c.t, err)
	opts.NoSync = true
	n.state, err = db.Open(filepath.Join(c.dirs[i], "state"), &opts)
	must(c.t, err)
	snapshots, err := raft.NewFileSnapshotStore(c.dirs[i], 1, io.Discard)
	must(c.t, err)

	_, n.transport = raft.NewInmemTransportWithTimeout(address(i), 2*time.Second)
	for j := range c.nodes {
		if peer := c.nodes[j].Load(); peer != nil {
			peer.transport.Connect(address(i), n.transport)
			n.transport.Connect(address(j), peer.transport)
		}
	}
	conf := raft.DefaultConfig()
	conf.LocalID, conf.LogOutput, conf.TrailingLogs = raft.ServerID(address(i)), io.Discard, 10
	conf.HeartbeatTimeout, conf.ElectionTimeout, conf.LeaderLeaseTimeout = 200*time.Millisecond, 200*time.Millisecond, 200*time.Millisecond
	n.fsm = &watchedFSM{FSM: NewFSM(n.state)}
	store := NewStore(n.log)
	n.raft, err = raft.NewRaft(conf, n.fsm, store, store, snapshots, n.transport)
	must(c.t, err)
	c.nodes[i].Store(&n)
}

// stop cuts the node off first, so that it can hand nothing over.
func (c *cluster) stop(i int) {
	n := c.nodes[i].Swap(nil)
	if n == nil {
		return
	}
	n.transport.DisconnectAll()
	for j := range c.nodes {
		if peer := c.nodes[j].Load(); peer != nil {
			peer.transport.Disconnect(address(i))
		}
	}
	must(c.t, n.raft.Shutdown().Error())
	must(c.t, n.log.Check(context.Background()))
	must(c.t, n.state.Check(context.Background()))
	must(c.t, n.log.Close())
	must(c.t, n.state.Close())
}

func (c *cluster) stopAll() {
	for i := range c.nodes {
		c.stop(i)
	}
}

func (c *cluster) await(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// leader returns a node that takes itself for the leader, or nil.
func (c *cluster) leader() (int, *node) {
	for i := range c.nodes {
		if n := c.nodes[i].Load(); n != nil && n.raft.State() == raft.Leader {
			return i, n
		}
	}
	return 0, nil
}

// apply reports whether a leader acknowledged b.
func (c *cluster) apply(b *db.Batch) bool {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_, n := c.leader()
	return n != nil && Apply(ctx, n.raft, b) == nil
}

// write sends batches of two new keys each until stop is called.
func (c *cluster) write(writers int) (stop func()) {
	var (
		done atomic.Bool
		wg   sync.WaitGroup
	)
	for w := range writers {
		wg.Go(func() {
			for i := 0; !done.Load(); i++ {
				key, value := fmt.Sprintf("%d/%06d", w, i), strings.Repeat(fmt.Sprint(i), 20)
				var b db.Batch
				b.Put([]byte("a/"+key), []byte(value))
				b.Put([]byte("b/"+key), []byte(value))
				if !c.apply(&b) {
					time.Sleep(5 * time.Millisecond)
					continue
				}
				c.mu.Lock()
				c.acked[key] = value
				c.mu.Unlock()
			}
		})
	}
	stop = func() { done.Store(true); wg.Wait() }
	c.t.Cleanup(stop)
	return stop
}

func (c *cluster) acknowledged() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.acked)
}

func (c *cluster) awaitWrites(n int) {
	want := c.acknowledged() + n
	c.await("writes", func() bool { return c.acknowledged() >= want })
}

// verify checks that all nodes reach one state, with every acknowledged batch in
// it and no half of any. The writers must have stopped.
func (c *cluster) verify() {
	c.t.Helper()
	var want map[string]string
	c.await("a leader's state", func() bool {
		_, n := c.leader()
		if n == nil || n.raft.Barrier(time.Second).Error() != nil {
			return false
		}
		var err error
		want, err = contents(n.fsm.FSM)
		must(c.t, err)
		return true
	})
	for key, value := range c.acked {
		if want["a/"+key] != value {
			c.t.Fatalf("the acknowledged write %s was lost", key)
		}
	}
	for key := range want {
		if want["a"+key[1:]] != want["b"+key[1:]] {
			c.t.Fatalf("the batch of %s is not whole", key)
		}
	}
	for i := range c.nodes {
		c.await(fmt.Sprint("the state of node ", i), func() bool {
			got, err := contents(c.nodes[i].Load().fsm.FSM)
			must(c.t, err)
			return maps.Equal(got, want)
		})
	}
}

func TestClusterLosesItsLeaderAndAWipedNodeCatchesUp(t *testing.T) {
	c := newCluster(t)
	stop := c.write(4)
	c.awaitWrites(300)

	var (
		lost   int
		leader *node
	)
	c.await("a leader", func() bool { lost, leader = c.leader(); return leader != nil })
	c.stop(lost)
	must(t, os.RemoveAll(c.dirs[lost]))
	c.awaitWrites(300)

	// With the start of both logs gone, only a snapshot can fill the wiped node.
	for i := range c.nodes {
		if n := c.nodes[i].Load(); n != nil {
			must(t, n.raft.Snapshot().Error())
			if first, err := NewStore(n.log).FirstIndex(); first < 300 || err != nil {
				t.Fatalf("after a snapshot the log starts at %d, %v", first, err)
			}
		}
	}
	c.start(lost)
	c.awaitWrites(300)
	stop()
	c.verify()
	if c.nodes[lost].Load().fsm.restores.Load() == 0 {
		t.Error("the wiped node restored no snapshot")
	}

	// All that was acknowledged must also come back from the disks alone.
	c.stopAll()
	for i := range c.nodes {
		c.start(i)
	}
	c.verify()
	t.Logf("%d acknowledged batches", c.acknowledged())
}

func TestReplayOverAnExistingStateChangesNothing(t *testing.T) {
	c := newCluster(t)
	var first, second db.Batch
	for _, key := range []string{"a/1", "b/1", "a/2", "b/2", "c/1", "c/2"} {
		first.Put([]byte(key), []byte("old"))
	}
	second.DeleteRange(db.Prefix([]byte("c/")))
	second.Delete([]byte("a/2"))
	second.Delete([]byte("b/2"))
	second.Put([]byte("a/1"), []byte("new"))
	second.Put([]byte("b/1"), []byte("new"))
	for _, b := range []*db.Batch{&first, &second} {
		c.await("a write", func() bool { return c.apply(b) })
	}
	c.verify()
	c.stopAll()
	for i := range c.nodes {
		c.start(i)
	}
	c.verify()
	for i := range c.nodes {
		c.await("the end of the replay", func() bool {
			got, err := contents(c.nodes[i].Load().fsm.FSM)
			must(t, err)
			return maps.Equal(got, map[string]string{"a/1": "new", "b/1": "new"})
		})
	}
}

func TestABatchThatFitsNoEntryNeverReachesRaft(t *testing.T) {
	if testing.Short() {
		t.Skip("takes more than 512 MiB")
	}
	var b db.Batch
	b.Put(nil, make([]byte, maxCommand)) // legal in a database
	if err := Apply(t.Context(), nil, &b); !errors.Is(err, db.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}
