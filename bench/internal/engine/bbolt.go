package engine

import (
	"bytes"
	"errors"
	"math"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/lladb/db/bench/internal/record"
)

// Bolt keeps its free list in a map and off the disk, is mapped once with room
// to grow, packs its pages when keys ascend, and groups concurrent commits.
var Bolt = Engine{Name: "bbolt", Open: openBolt, SlowLoads: true}

var bucket = []byte("records")

type boltStore struct {
	*bolt.DB
	fill   float64
	commit func(func(*bolt.Tx) error) error
}

func openBolt(dir string, s Settings) (Store, error) {
	d, err := bolt.Open(filepath.Join(dir, "bolt.db"), 0o600, &bolt.Options{
		// To write, bbolt would read the whole file to rebuild its free list.
		ReadOnly:        s.Cold,
		NoSync:          !s.Sync,
		NoGrowSync:      !s.Sync,
		NoFreelistSync:  true,
		NoStatistics:    true,
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: int(min(8*s.Data, math.MaxInt/2)),
	})
	if err != nil {
		return nil, err
	}
	store := &boltStore{d, bolt.DefaultFillPercent, d.Update}
	if s.Cold {
		return store, nil
	}
	if s.Ascending {
		store.fill = 0.9
	}
	if s.Writers > 1 {
		// A group that is complete commits at once, without the delay.
		d.MaxBatchSize, d.MaxBatchDelay = s.Writers, time.Millisecond
		store.commit = d.Batch
	}
	err = d.Update(func(tx *bolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists(bucket)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return store, nil
}

func (s *boltStore) Put(key, value []byte) error {
	return s.commit(func(tx *bolt.Tx) error { return tx.Bucket(bucket).Put(key, value) })
}

func (s *boltStore) Apply(b *record.Batch) error {
	return s.Update(func(tx *bolt.Tx) error {
		records := tx.Bucket(bucket)
		records.FillPercent = s.fill
		for i, key := range b.Keys {
			if err := records.Put(key, b.Values[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *boltStore) Get(key []byte) ([]byte, error) {
	tx, err := s.Begin(false)
	if err != nil {
		return nil, err
	}
	value := bytes.Clone(tx.Bucket(bucket).Get(key))
	return value, tx.Rollback()
}

func (s *boltStore) Scan(span Span) (t record.Tally, err error) {
	tx, err := s.Begin(false)
	if err != nil {
		return t, err
	}
	c := tx.Bucket(bucket).Cursor()
	if span.Reverse {
		for k, v := c.Last(); k != nil && t.Records < span.Limit; k, v = c.Prev() {
			t.Add(k, v)
		}
	} else {
		for k, v := c.Seek(span.From); k != nil && t.Records < span.Limit; k, v = c.Next() {
			t.Add(k, v)
		}
	}
	return t, tx.Rollback()
}

func (s *boltStore) Each(visit func(key, value []byte) bool) error {
	return s.View(func(tx *bolt.Tx) error {
		c := tx.Bucket(bucket).Cursor()
		for k, v := c.First(); k != nil && visit(k, v); {
			k, v = c.Next()
		}
		return nil
	})
}

func (s *boltStore) Settle() (time.Time, error) {
	err := s.Sync()
	return time.Now(), err
}
