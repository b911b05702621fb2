package crash

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	pebblefs "github.com/cockroachdb/pebble/v2/vfs"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

// cursor is what lladb's iterator and Pebble's have in common.
type cursor interface {
	First() bool
	Last() bool
	Next() bool
	Prev() bool
	SeekGE(key []byte) bool
	SeekLT(key []byte) bool
	Key() []byte
	Close() error
}

// walk makes a series of moves, and says where each landed.
func walk(t *testing.T, c cursor, moves []string) (landed []string) {
	for _, move := range moves {
		verb, key, _ := strings.Cut(move, " ")
		moved := map[string]func() bool{
			"First": c.First, "Last": c.Last, "Next": c.Next, "Prev": c.Prev,
			"SeekGE": func() bool { return c.SeekGE([]byte(key)) },
			"SeekLT": func() bool { return c.SeekLT([]byte(key)) },
		}[verb]()
		if landed = append(landed, "-"); moved {
			landed[len(landed)-1] = string(c.Key())
		}
	}
	must(t, c.Close())
	return landed
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func TestIteratorTurnsRoundAsPebblesDoes(t *testing.T) {
	t.Parallel()
	s, _ := simulated(t, roomy)
	s.fill(0, 400, 20)
	must(t, s.Flush())
	// Empty the pages at both ends and in the middle, and hide some keys from memory.
	for _, gap := range [][2]int{{0, 30}, {32, 62}, {370, 400}} {
		for i := gap[0]; i < gap[1]; i++ {
			s.commit(write{key: keyOf(i)})
		}
	}
	must(t, s.Flush())
	s.commit(write{span: &db.Range{Start: keyOf(64), End: keyOf(100)}}, write{key: keyOf(369)})

	peer, err := pebble.Open("", &pebble.Options{FS: pebblefs.NewMem(), Logger: quiet{pebble.DefaultLogger}})
	must(t, err)
	defer func() { must(t, peer.Close()) }()
	for key, value := range s.want {
		must(t, peer.Set([]byte(key), value, pebble.NoSync))
	}
	moves := []string{"First", "Last", "Next", "Prev"}
	for _, i := range []int{10, 45, 62, 390} {
		moves = append(moves, "SeekGE "+string(keyOf(i)), "SeekLT "+string(keyOf(i)))
	}
	for _, r := range []db.Range{
		{}, {Start: keyOf(31), End: keyOf(63)}, {Start: keyOf(40), End: keyOf(50)},
		{Start: keyOf(45), End: keyOf(80)}, {End: keyOf(31)}, {Start: keyOf(368)},
	} {
		for _, first := range slices.Concat(moves[:2], moves[4:]) { // Pebble leaves a first Next or Prev undefined
			for _, second := range moves {
				for turns := range 1 << 3 {
					script := []string{first, second, moves[2+turns&1], moves[2+turns>>1&1], moves[2+turns>>2]}
					theirs, err := peer.NewIter(&pebble.IterOptions{LowerBound: r.Start, UpperBound: r.End})
					must(t, err)
					if got, want := walk(t, s.NewIterator(r), script), walk(t, theirs, script); !slices.Equal(got, want) {
						t.Fatalf("%q in %q: landed on %q, and Pebble on %q", script, r, got, want)
					}
				}
			}
		}
	}
}

func TestPrefixesThatAreEmptyOrEndInFF(t *testing.T) {
	t.Parallel()
	keys := []string{""}
	for i := 0; len(keys[i]) < 3; i++ {
		for _, b := range []string{"\x00", "a", "b", "\xfe", "\xff"} {
			keys = append(keys, keys[i]+b)
		}
	}
	s, _ := simulated(t, tiny)
	for _, key := range keys {
		s.commit(write{key: []byte(key), value: []byte(key)})
	}
	for _, prefix := range keys {
		want := slices.DeleteFunc(s.want.keys(), func(key string) bool { return !strings.HasPrefix(key, prefix) })
		var forward, backward []string
		it := s.NewIterator(db.Prefix([]byte(prefix)))
		for key := range it.All() {
			forward = append(forward, string(key))
		}
		for key := range it.Backward() {
			backward = append(backward, string(key))
		}
		slices.Reverse(backward)
		n, err := s.Count(db.Prefix([]byte(prefix)))
		must(t, errors.Join(err, it.Err(), it.Close()))
		if !slices.Equal(forward, want) || !slices.Equal(backward, want) || n != int64(len(want)) {
			t.Fatalf("prefix %q: forward %q, backward %q, count %d, want %q", prefix, forward, backward, n, want)
		}
	}
}

// The documented limits.
const (
	maxKey   = 8 << 10
	maxValue = 256 << 20
	maxBatch = 1 << 30
)

func TestSizesAroundTheLimitsAndAPage(t *testing.T) {
	t.Parallel()
	for _, pageSize := range []int{256, 4 << 10, 64 << 10} {
		t.Run(fmt.Sprint(pageSize), func(t *testing.T) {
			s, disk := simulated(t, config{pageSize: pageSize, bufferSize: 16 * pageSize, arrayBytes: 256 * int64(pageSize)})
			s.commit(write{key: []byte{}, value: []byte{}}, write{key: []byte("empty"), value: []byte{}})
			for _, around := range []int{pageSize / 8, pageSize / 4, pageSize / 2, pageSize, 2 * pageSize} {
				for size := max(around-48, 0); size <= around+1; size += effort(7, 1) {
					s.commit(write{key: keyOf(size), value: bytes.Repeat([]byte{byte(size)}, size)})
				}
			}
			for _, size := range []int{pageSize / 4, pageSize - 1, pageSize, pageSize + 1, maxKey - 1, maxKey, maxKey + 1} {
				for _, value := range [][]byte{{}, noise(s.rng, pageSize)} {
					err := s.try(write{key: []byte("beside"), value: keyOf(size)}, write{key: noise(s.rng, size), value: value})
					if size > maxKey {
						wantError(t, fmt.Sprint("a key of ", size), err, db.ErrTooLarge)
					} else {
						must(t, err)
					}
				}
			}
			_, err := newExaminer(s.config, 1, newTally(), 0).mended(disk.Crash(1), promise{afterCrash: only(s.want)})
			must(t, err)
			must(t, s.Compact(t.Context(), db.Range{}))
			s.reopen()
			s.verify()
			if value, err := s.Get([]byte("empty")); err != nil || value == nil || len(value) > 0 {
				t.Errorf("an empty value reads as %#v, %v", value, err)
			}
			_, err = s.Get([]byte("absent"))
			wantError(t, "an absent key", err, db.ErrNotFound)
		})
	}
}

func TestValueAndBatchPastTheLimit(t *testing.T) {
	t.Parallel()
	s, disk := simulated(t, config{})
	s.fill(0, 10, 10)
	before, key, value := disk.Fingerprint(), keyOf(1), make([]byte, maxValue+1)
	wantError(t, "Put", s.Put(key, value), db.ErrTooLarge)
	wantError(t, "Apply", s.try(write{key: keyOf(2)}, write{key: key, value: value}), db.ErrTooLarge)
	wantError(t, "Update", s.Update(func(tx *db.Tx) error { return errors.Join(tx.Delete(keyOf(2)), tx.Put(key, value)) }), db.ErrTooLarge)
	if disk.Fingerprint() != before {
		t.Error("a refused write changed the disk")
	}
	wantError(t, "Load", s.Load(t.Context(), func(yield func(k, v []byte) bool) { yield(key, value) }), db.ErrTooLarge)
	s.reopen()
	s.verify()
}

func TestValueAndBatchAtTheLimit(t *testing.T) {
	if !*largeFlag {
		t.Skip("needs -large")
	}
	s := newSubject(t, config{background: true}, vfs.OS(), t.TempDir())
	value := noise(s.rng, maxValue)
	ws := writes{{key: keyOf(1), value: value}, {key: keyOf(2), value: value[1:]}, {key: keyOf(3), value: value}, {key: keyOf(4)}}
	rest := maxBatch - (3*maxValue - 1) - 4*len(keyOf(1))
	for _, over := range []int{1, 0, -1} {
		ws[3].value = value[:rest+over]
		if err := s.try(ws...); over > 0 {
			wantError(t, "a batch one byte too long", err, db.ErrTooLarge)
		} else {
			must(t, err)
		}
		s.reopen()
		s.verify()
	}
}
