//go:build linux

// Space is measured in the blocks that the file system gave, and not by what the
// store says of itself. Other systems allocate sparse files more coarsely.

package engine_test

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
)

const (
	spaceValueSize  = 100
	spaceRecordSize = 16 + spaceValueSize
	spaceBatch      = 100
)

// spaceStore is a store scaled down from the defaults.
type spaceStore struct {
	*db.DB
	t     *testing.T
	dir   string
	batch db.Batch
}

func openSpaceStore(t *testing.T, inline bool) *spaceStore {
	opts := &db.Options{NoSync: true, WriteBufferSize: 256 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: inline, ArrayBytes: 1 << 20, MoveLogBytes: 64 << 10, CommitLogBytes: 512 << 10})
	dir := t.TempDir()
	return &spaceStore{DB: checked(t, dir, opts), t: t, dir: dir}
}

func spaceKey(a, b uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, a), b)
}

func (s *spaceStore) put(key []byte) {
	s.batch.Put(key, make([]byte, spaceValueSize))
	s.commitFrom(spaceBatch)
}

func (s *spaceStore) delete(key []byte) {
	s.batch.Delete(key)
	s.commitFrom(spaceBatch)
}

// commitFrom applies the batch if it has at least n writes.
func (s *spaceStore) commitFrom(n int) {
	if s.batch.Len() >= n {
		must(s.t, s.Apply(&s.batch))
		s.batch.Reset()
	}
}

// overhead returns the bytes that all files occupy, logs included, for each byte
// of the live records that the store must hold.
func (s *spaceStore) overhead(live int) float64 {
	s.t.Helper()
	s.commitFrom(1)
	if n, err := s.Count(db.Range{}); n != int64(live) || err != nil {
		s.t.Fatalf("the store has %d records (%v), want %d", n, err, live)
	}
	files, err := os.ReadDir(s.dir)
	must(s.t, err)
	var blocks int64
	for _, f := range files {
		if info, err := f.Info(); !errors.Is(err, fs.ErrNotExist) {
			must(s.t, err)
			blocks += info.Sys().(*syscall.Stat_t).Blocks
		}
	}
	return float64(blocks*512) / float64(live*spaceRecordSize)
}

// After the deletes the store is only left alone: nothing calls Flush or Compact.
func TestSpaceReturnsAfterDeletes(t *testing.T) {
	const records, kept = 100_000, 100_000 / 20
	key := func(i int) []byte { return spaceKey(0, uint64(i)) }
	for name, remove := range map[string]func(s *spaceStore, order []int){
		"at random": func(s *spaceStore, order []int) {
			for _, i := range order[kept:] {
				s.delete(key(i))
			}
		},
		"in key order, sparing every twentieth": func(s *spaceStore, _ []int) {
			for i := range records {
				if i%20 != 0 {
					s.delete(key(i))
				}
			}
		},
		"one range": func(s *spaceStore, _ []int) {
			must(s.t, s.DeleteRange(db.Range{Start: key(kept / 2), End: key(records - kept/2)}))
		},
		"many ranges": func(s *spaceStore, _ []int) {
			for i := 0; i < records; i += 1000 {
				must(s.t, s.DeleteRange(db.Range{Start: key(i + 50), End: key(i + 1000)}))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, r := openSpaceStore(t, false), rand.New(rand.NewPCG(1, 2))
			for _, i := range r.Perm(records) {
				s.put(key(i))
			}
			must(t, s.Flush())
			remove(s, r.Perm(records))
			for deadline := time.Now().Add(time.Minute); s.overhead(kept) > 2; time.Sleep(20 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatalf("%.2f allocated bytes for each live byte, want at most 2", s.overhead(kept))
				}
			}
		})
	}
}

// The bound must hold while the queues run, with no Flush and no idle moment.
func TestSpaceOfQueuesStaysBounded(t *testing.T) {
	const queues, length, step = 8, 5000, 250
	turnovers := 12
	if testing.Short() {
		turnovers = 3
	}
	for name, pop := range map[string]func(s *spaceStore, queue, i uint64){
		"Delete": func(s *spaceStore, queue, i uint64) { s.delete(spaceKey(queue, i)) },
		"DeleteRange": func(s *spaceStore, queue, i uint64) {
			if (i+1)%step == 0 {
				s.batch.DeleteRange(db.Range{Start: spaceKey(queue, 0), End: spaceKey(queue, i+1)})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, worst := openSpaceStore(t, true), 0.0
			for i := range uint64(length * (1 + turnovers)) {
				for queue := range uint64(queues) {
					s.put(spaceKey(queue, i))
					if i >= length {
						pop(s, queue, i-length)
					}
				}
				if i >= length && (i+1)%step == 0 {
					worst = max(worst, s.overhead(queues*length))
				}
			}
			t.Logf("at worst %.2f allocated bytes for each live byte", worst)
			if worst > 3 {
				t.Error("want at most 3")
			}
		})
	}
}
