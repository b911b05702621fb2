// Command example starts three Raft nodes on lladb in one process, writes through
// the leader, stops it, writes through the next, and reads from the survivors.
// The nodes talk over TCP on 127.0.0.1 or, with -loopback=false, in memory.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/lladb/db"
	lladbraft "github.com/lladb/db/contrib/raft"
)

const (
	size    = 3
	timeout = 30 * time.Second
)

func main() {
	loopback := flag.Bool("loopback", true, "connect the nodes over TCP on 127.0.0.1")
	flag.Parse()
	connect := inMemory
	if *loopback {
		connect = onLoopback
	}
	if err := run(os.Stdout, connect); err != nil {
		log.Fatal(err)
	}
}

func inMemory() (transports []raft.Transport, err error) {
	var peers []*raft.InmemTransport
	for range size {
		_, t := raft.NewInmemTransport("")
		for _, peer := range peers {
			t.Connect(peer.LocalAddr(), peer)
			peer.Connect(t.LocalAddr(), t)
		}
		peers, transports = append(peers, t), append(transports, t)
	}
	return transports, nil
}

func onLoopback() (transports []raft.Transport, err error) {
	for range size {
		t, err := raft.NewTCPTransport("127.0.0.1:0", nil, size, time.Second, io.Discard)
		if err != nil {
			return nil, err
		}
		transports = append(transports, t)
	}
	return transports, nil
}

func run(w io.Writer, connect func() ([]raft.Transport, error)) (err error) {
	out := log.New(w, "", 0)
	dir, err := os.MkdirTemp("", "lladb-raft-")
	if err != nil {
		return err
	}
	var nodes []*node
	defer func() {
		for _, n := range nodes {
			err = errors.Join(err, n.stop())
		}
		err = errors.Join(err, os.RemoveAll(dir))
	}()
	transports, err := connect()
	if err != nil {
		return err
	}
	var members raft.Configuration
	for i, t := range transports {
		n := &node{id: fmt.Sprint("node", i+1)}
		nodes = append(nodes, n)
		if err := n.start(filepath.Join(dir, n.id), t); err != nil {
			return err
		}
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(n.id), Address: t.LocalAddr()})
	}
	if err := nodes[0].raft.BootstrapCluster(members).Error(); err != nil {
		return err
	}

	leader, err := put(out, nodes, "first", "written with three nodes")
	if err != nil {
		return err
	}
	out.Printf("stopping %s", leader.id)
	nodes = slices.DeleteFunc(nodes, func(n *node) bool { return n == leader })
	if err := leader.stop(); err != nil {
		return err
	}
	if _, err := put(out, nodes, "second", "written with two"); err != nil {
		return err
	}
	for _, n := range nodes {
		err = errors.Join(err, get(out, n, "first"), get(out, n, "second"))
	}
	return err
}

// put offers a write to each node until one turns out to be the leader.
func put(out *log.Logger, nodes []*node, key, value string) (leader *node, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	var b db.Batch
	b.Put([]byte(key), []byte(value))
	err = retry(func() (err error) {
		for _, leader = range nodes {
			if err = lladbraft.Apply(ctx, leader.raft, &b); err == nil {
				out.Printf("%s leads, and wrote %s", leader.id, key)
				break
			}
		}
		return err
	})
	return leader, err
}

// get waits for the key, since a follower applies a write after the leader does.
func get(out *log.Logger, n *node, key string) error {
	return retry(func() error {
		return n.fsm.View(func(s *db.Snapshot) error {
			value, err := s.Get([]byte(key))
			if err == nil {
				out.Printf("%s has %s: %s", n.id, key, value)
			}
			return err
		})
	})
}

func retry(try func() error) error {
	for deadline := time.Now().Add(timeout); ; time.Sleep(20 * time.Millisecond) {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

type node struct {
	id         string
	log, state *db.DB
	fsm        *lladbraft.FSM
	raft       *raft.Raft
}

func (n *node) start(dir string, transport raft.Transport) (err error) {
	if n.log, err = db.Open(filepath.Join(dir, "log"), nil); err != nil {
		return err
	}
	// The log is what makes a write durable, so the state need not sync.
	if n.state, err = db.Open(filepath.Join(dir, "state"), &db.Options{NoSync: true}); err != nil {
		return err
	}
	snapshots, err := raft.NewFileSnapshotStore(dir, 2, io.Discard)
	if err != nil {
		return err
	}
	conf := raft.DefaultConfig()
	conf.LocalID, conf.LogOutput = raft.ServerID(n.id), io.Discard
	store := lladbraft.NewStore(n.log)
	n.fsm = lladbraft.NewFSM(n.state)
	n.fsm.TempDir = dir
	n.raft, err = raft.NewRaft(conf, n.fsm, store, store, snapshots, transport)
	return err
}

// stop undoes as much as start did.
func (n *node) stop() (err error) {
	if n.raft != nil {
		err = n.raft.Shutdown().Error()
	}
	for _, d := range []*db.DB{n.log, n.state} {
		if d != nil {
			err = errors.Join(err, d.Close())
		}
	}
	return err
}
