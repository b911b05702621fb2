// Package lladbraft puts lladb under hashicorp/raft. A [Store] keeps a node's log
// and votes, and an [FSM] keeps a database that the cluster replicates, one
// [db.Batch] to a log entry. Either can be used without the other, and each needs
// a database to itself.
package lladbraft

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/lladb/db"
)

// The first byte of a key says what it holds. Entries sort last, so that a
// growing log is an ascending load.
const (
	stablePrefix = 'c'
	entryPrefix  = 'e'
	entryKeySize = 1 + 8
)

// loadSize is the size from which entries are loaded. Raft bounds how many it hands
// over at once, but not their bytes, and a batch has a limit where a load has none.
// A load may rewrite an array, which is little beside this much.
const loadSize = 128 << 20

// Store is a [raft.LogStore] and a [raft.StableStore], safe for concurrent use.
type Store struct{ db *db.DB }

var (
	_ raft.LogStore    = (*Store)(nil)
	_ raft.StableStore = (*Store)(nil)
)

// NewStore returns a Store in d, which the caller closes after Raft has shut
// down. Raft is only safe if d was opened without NoSync.
func NewStore(d *db.DB) *Store { return &Store{d} }

func entryKey(index uint64) []byte {
	key := [entryKeySize]byte{entryPrefix}
	binary.BigEndian.PutUint64(key[1:], index)
	return key[:]
}

// FirstIndex returns the index of the first entry, or 0 if there is none.
func (s *Store) FirstIndex() (uint64, error) { return s.edge((*db.Iterator).First) }

// LastIndex returns the index of the last entry, or 0 if there is none.
func (s *Store) LastIndex() (uint64, error) { return s.edge((*db.Iterator).Last) }

func (s *Store) edge(seek func(*db.Iterator) bool) (index uint64, err error) {
	it := s.db.NewIterator(db.Prefix([]byte{entryPrefix}))
	switch {
	case !seek(it):
		err = it.Err()
	case len(it.Key()) != entryKeySize:
		err = fmt.Errorf("lladbraft: key %q does not belong in a Raft log", it.Key())
	default:
		index = binary.BigEndian.Uint64(it.Key()[1:])
	}
	return index, errors.Join(err, it.Close())
}

// GetLog reads the entry at index into log, or returns [raft.ErrLogNotFound].
func (s *Store) GetLog(index uint64, log *raft.Log) error {
	value, err := s.db.Get(entryKey(index))
	if errors.Is(err, db.ErrNotFound) {
		return raft.ErrLogNotFound
	}
	if err != nil {
		return err
	}
	return decodeEntry(index, value, log)
}

// StoreLog stores one entry.
func (s *Store) StoreLog(log *raft.Log) error { return s.StoreLogs([]*raft.Log{log}) }

// StoreLogs stores all of the entries or none. If their indexes ascend, as Raft's
// do, there is no limit to their total size.
func (s *Store) StoreLogs(logs []*raft.Log) error {
	entries := func(yield func(key, value []byte) bool) {
		var value []byte
		for _, log := range logs {
			if value = appendEntry(value[:0], log); !yield(entryKey(log.Index), value) {
				return
			}
		}
	}
	if suitsLoad(logs) {
		return s.db.Load(context.Background(), entries)
	}
	var b db.Batch
	for key, value := range entries {
		b.Put(key, value)
	}
	return s.db.Apply(&b)
}

// suitsLoad reports whether logs are in order, and better streamed than copied into a batch.
func suitsLoad(logs []*raft.Log) bool {
	var size int64
	for i, log := range logs {
		if i > 0 && log.Index <= logs[i-1].Index {
			return false
		}
		size += entrySize(log)
	}
	return size >= loadSize
}

// DeleteRange atomically deletes the entries from first to last, both included.
func (s *Store) DeleteRange(first, last uint64) error {
	if first > last {
		return nil
	}
	// A zero byte makes the next possible key, and unlike last+1 cannot overflow.
	return s.db.DeleteRange(db.Range{Start: entryKey(first), End: append(entryKey(last), 0)})
}

func stableKey(key []byte) []byte { return append([]byte{stablePrefix}, key...) }

// Set stores a value apart from the log.
func (s *Store) Set(key, value []byte) error { return s.db.Put(stableKey(key), value) }

// Get returns what Set stored, or nil.
func (s *Store) Get(key []byte) ([]byte, error) {
	value, err := s.db.Get(stableKey(key))
	if errors.Is(err, db.ErrNotFound) {
		return nil, nil
	}
	return value, err
}

// SetUint64 stores a number apart from the log.
func (s *Store) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 returns what SetUint64 stored, or 0.
func (s *Store) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil || len(value) == 0 {
		return 0, err
	}
	if len(value) != 8 {
		return 0, fmt.Errorf("lladbraft: %q holds %d bytes, not a number", key, len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}
