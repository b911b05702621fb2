package lladbraft

import (
	"errors"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/lladb/db"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open opens a database that is closed, if it is not yet, when the test ends.
func open(t testing.TB, dir string, opts *db.Options) *db.DB {
	t.Helper()
	d, err := db.Open(dir, opts)
	must(t, err)
	t.Cleanup(func() {
		if err := d.Close(); err != nil && !errors.Is(err, db.ErrClosed) {
			t.Error(err)
		}
	})
	return d
}

func wantEdges(t *testing.T, s *Store, wantFirst, wantLast uint64) {
	t.Helper()
	first, err := s.FirstIndex()
	must(t, err)
	last, err := s.LastIndex()
	must(t, err)
	if first != wantFirst || last != wantLast {
		t.Errorf("the log runs from %d to %d, want %d to %d", first, last, wantFirst, wantLast)
	}
}

func TestEntriesSurviveAReopen(t *testing.T) {
	logs := []*raft.Log{
		{Index: 1},
		{Index: 255, Term: 2, Type: raft.LogConfiguration, Data: []byte("data")},
		{Index: 256, Term: 3, Extensions: []byte("only"), AppendedAt: time.Unix(1_700_000_000, 123).UTC()},
		{Index: math.MaxUint64, Term: math.MaxUint64, Data: make([]byte, 1<<20), Extensions: []byte("both")},
	}
	dir := t.TempDir()
	d := open(t, dir, nil)
	must(t, NewStore(d).StoreLogs(logs))
	must(t, d.Close())

	s := NewStore(open(t, dir, nil))
	wantEdges(t, s, 1, math.MaxUint64)
	got := raft.Log{Data: []byte("left over")}
	for _, want := range logs {
		must(t, s.GetLog(want.Index, &got))
		if !reflect.DeepEqual(&got, want) {
			t.Errorf("entry %d changed", want.Index)
		}
	}
	// Raft compares this error with ==.
	if err := s.GetLog(2, &got); err != raft.ErrLogNotFound { //nolint:errorlint
		t.Errorf("a missing entry gave %v", err)
	}
}

func TestDeleteRangeIncludesBothEndsAndSparesVotes(t *testing.T) {
	s := NewStore(open(t, t.TempDir(), nil))
	must(t, s.SetUint64([]byte("term"), 7))
	wantEdges(t, s, 0, 0)
	for i := range uint64(10) {
		must(t, s.StoreLog(&raft.Log{Index: i + 1}))
	}
	must(t, s.DeleteRange(1, 3))
	must(t, s.DeleteRange(10, 10))
	must(t, s.DeleteRange(9, 4))
	wantEdges(t, s, 4, 9)
	must(t, s.DeleteRange(0, math.MaxUint64))
	wantEdges(t, s, 0, 0)
	if term, err := s.GetUint64([]byte("term")); term != 7 || err != nil {
		t.Errorf("the term is %d, %v", term, err)
	}
}

func TestStableValues(t *testing.T) {
	s := NewStore(open(t, t.TempDir(), nil))
	key := []byte("vote")
	if value, err := s.Get(key); value != nil || err != nil {
		t.Errorf("a missing value is %q, %v", value, err)
	}
	if n, err := s.GetUint64(key); n != 0 || err != nil {
		t.Errorf("a missing number is %d, %v", n, err)
	}
	must(t, s.Set(key, []byte("b")))
	if value, err := s.Get(key); string(value) != "b" || err != nil {
		t.Errorf("the value is %q, %v", value, err)
	}
	if _, err := s.GetUint64(key); err == nil {
		t.Error("one byte was read as a number")
	}
}

func TestForeignRecordsAreErrors(t *testing.T) {
	d := open(t, t.TempDir(), &db.Options{NoSync: true})
	s := NewStore(d)
	whole := appendEntry(nil, &raft.Log{Extensions: []byte("extensions")})
	for n := range whole {
		must(t, d.Put(entryKey(1), whole[:n]))
		if err := s.GetLog(1, new(raft.Log)); err == nil {
			t.Errorf("%d bytes of %d were read as an entry", n, len(whole))
		}
	}
	must(t, d.Put([]byte("egg"), nil))
	if _, err := s.LastIndex(); err == nil {
		t.Error("a foreign key was read as an index")
	}
}

func TestEntriesPastTheLimitOfABatchAreStoredWhole(t *testing.T) {
	if testing.Short() {
		t.Skip("stores more than 1 GiB")
	}
	s := NewStore(open(t, t.TempDir(), nil))
	data := make([]byte, maxCommand+1)
	copy(data, "data")
	var logs []*raft.Log
	for i := range uint64(49) {
		logs = append(logs, &raft.Log{Index: i + 1, Data: data[:16<<20]})
	}
	logs[48].Data = data[:maxCommand]
	must(t, s.StoreLogs(logs))
	wantEdges(t, s, 1, 49)
	var got raft.Log
	if must(t, s.GetLog(48, &got)); !reflect.DeepEqual(&got, logs[47]) {
		t.Error("entry 48 changed")
	}

	if err := s.StoreLogs([]*raft.Log{{Index: 50}, {Index: 51, Data: data}}); !errors.Is(err, db.ErrTooLarge) {
		t.Errorf("an entry past the limit gave %v", err)
	}
	wantEdges(t, s, 1, 49)
}
