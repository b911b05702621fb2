package main

import (
	"bytes"
	"fmt"
	"hash/maphash"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/record"
)

// client is one goroutine's use of a store of random keys. It checks every
// read, remembers its latest writes, and allocates nothing.
type client struct {
	store  engine.Store
	dice   uint64
	key    [record.KeySize]byte
	value  [record.ValueSize]byte
	writes int
	recent [1024]write // a ring
}

type write struct {
	key     int
	version uint32
}

// newClient returns a client whose choices depend on seed alone, so that every
// engine is asked the same.
func (t *trial) newClient(seed int) *client {
	return &client{store: t.store, dice: record.Mix(^uint64(seed))}
}

func (c *client) roll() uint64 {
	c.dice++
	return record.Mix(c.dice)
}

func (c *client) pick(n int) int { return record.Below(c.roll(), n) }

// get reads key number i, which must be there or not as present says.
func (c *client) get(i int, present bool) error {
	key := record.Random(c.key[:0], i)
	value, err := c.store.Get(key)
	return checkGet(key, value, present, err)
}

func checkGet(key, value []byte, present bool, err error) error {
	switch {
	case err != nil:
		return err
	case present && !record.Belongs(key, value):
		return fmt.Errorf("key %x is missing or has the wrong value %x", key, value)
	case !present && value != nil:
		return fmt.Errorf("key %x was found but never written", key)
	}
	return nil
}

// prepare returns key number i and its value, which the caller must write.
func (c *client) prepare(i int, version uint32) (key, value []byte) {
	c.remember(i, version)
	key = record.Random(c.key[:0], i)
	return key, record.AppendValue(c.value[:0], key, version)
}

func (c *client) remember(i int, version uint32) {
	c.recent[c.writes%len(c.recent)] = write{i, version}
	c.writes++
}

func (c *client) put(i int, version uint32) error { return c.store.Put(c.prepare(i, version)) }

// confirm reads back the latest writes. Nobody else may have written their keys.
func (c *client) confirm() error {
	seen := map[int]bool{}
	for n := c.writes - 1; n >= max(0, c.writes-len(c.recent)); n-- {
		w := c.recent[n%len(c.recent)]
		if seen[w.key] {
			continue
		}
		seen[w.key] = true
		key := record.Random(c.key[:0], w.key)
		value, err := c.store.Get(key)
		if err != nil {
			return err
		}
		if version, err := record.Version(key, value); err != nil || version != w.version {
			return fmt.Errorf("the last write of key %x was lost: it has the value %x", key, value)
		}
	}
	return nil
}

// verify checks that a scan gives exactly the first n keys, in sorted order and
// with every byte of every value right.
func verify(store engine.Store, keys record.Keys, n int) error {
	var (
		last  []byte
		seen  int
		sum   uint64
		wrong error
	)
	seed := maphash.MakeSeed()
	err := store.Each(func(key, value []byte) bool {
		if bytes.Compare(last, key) >= 0 {
			wrong = fmt.Errorf("a scan gave key %x after %x", key, last)
			return false
		}
		last = append(last[:0], key...)
		seen++
		sum += maphash.Bytes(seed, key)
		_, wrong = record.Version(key, value)
		return wrong == nil
	})
	if err != nil {
		return err
	}
	if wrong != nil {
		return wrong
	}
	for i := range n {
		last = keys(last[:0], i)
		sum -= maphash.Bytes(seed, last)
	}
	if seen != n || sum != 0 {
		return fmt.Errorf("a scan gave %d keys that are not the %d written", seen, n)
	}
	return nil
}
