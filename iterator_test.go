package db_test

import (
	"iter"
	"strings"
	"testing"

	"github.com/lladb/db"
)

func joinKeys(records iter.Seq2[[]byte, []byte]) string {
	var keys []string
	for key := range records {
		keys = append(keys, string(key))
	}
	return strings.Join(keys, " ")
}

func openWithKeys(t *testing.T, keys ...string) *db.DB {
	t.Helper()
	d, _ := openSimulated(t, tinyOptions(true))
	for _, key := range keys {
		noError(t, d.Put([]byte(key), []byte("value of "+key)))
	}
	return d
}

func TestIteratorRangesOnFromASeek(t *testing.T) {
	it := openWithKeys(t, "a", "c", "e", "g", "i").NewIterator(db.Range{Start: []byte("b"), End: []byte("h")})
	for key, want := range map[string][2]string{
		"": {"c e g", ""}, "c": {"c e g", ""}, "d": {"e g", "c"}, "g": {"g", "e c"}, "z": {"", "g e c"},
	} {
		if got := [2]string{joinKeys(it.From([]byte(key))), joinKeys(it.Before([]byte(key)))}; got != want {
			t.Errorf("from and before %q: %q, want %q", key, got, want)
		}
	}
	if it.SeekGE([]byte("d")); joinKeys(it.From(it.Key())) != "e g" {
		t.Error("cannot go on from the iterator's own key")
	}
	noError(t, it.Close())
}

func TestCloseIsNoFailureButAMoveAfterItIs(t *testing.T) {
	d := openWithKeys(t, "a", "b")
	for name, move := range map[string]func(*db.Iterator) bool{
		"First": (*db.Iterator).First, "Last": (*db.Iterator).Last, "Next": (*db.Iterator).Next, "Prev": (*db.Iterator).Prev,
		"SeekGE": func(it *db.Iterator) bool { return it.SeekGE(nil) },
		"SeekLT": func(it *db.Iterator) bool { return it.SeekLT([]byte("z")) },
		"All":    func(it *db.Iterator) bool { return joinKeys(it.All()) != "" },
	} {
		it := d.NewIterator(db.Range{})
		it.First()
		noError(t, it.Close())
		wantError(t, it.Close(), db.ErrClosed)
		if noError(t, it.Err()); it.Valid() || it.Key() != nil || it.Value() != nil || move(it) {
			t.Errorf("%s: a closed iterator is on a record", name)
		}
		wantError(t, it.Err(), db.ErrClosed)
	}
	cut := d.NewIterator(db.Range{})
	noError(t, d.Close())
	wantError(t, cut.Close(), db.ErrClosed)
	wantError(t, cut.Err(), db.ErrClosed)
}
