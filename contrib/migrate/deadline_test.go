package main

import (
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"
)

func TestBadgerExpiryBecomesDeadlines(t *testing.T) {
	later := time.Now().Add(time.Hour).Unix()
	store := copied(t, writeBadger(t, nil, setting(
		&badger.Entry{Key: []byte("key/1"), Value: []byte("soon"), ExpiresAt: uint64(later)},
		&badger.Entry{Key: []byte("key/2"), Value: []byte("gone"), ExpiresAt: 1},
	)), "2,002 records, 1 with a deadline")
	want := sample()
	want["key/1"] = "soon"
	delete(want, "key/2")
	holds(t, store, want)
	if got, err := store.Deadline([]byte("key/1")); err != nil || got.Unix() != later {
		t.Errorf("the deadline is %v, %v", got, err)
	}
}
