package lladbds

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
)

type expiring interface {
	ds.Read
	ds.Write
	ds.TTL
}

func wantExpiration(t *testing.T, d expiring, want time.Time) {
	t.Helper()
	got, err := d.GetExpiration(t.Context(), key)
	must(t, err)
	listed := entries(t, d, query.Query{KeysOnly: true, ReturnExpirations: true})[0].Expiration
	if !got.Equal(want) || !listed.Equal(want) {
		t.Errorf("it expires at %v, and in a query at %v; want %v", got, listed, want)
	}
}

// The clock in a bubble stands still on a whole second.
func TestExpirationsAreSetAndCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx := t.Context()
		for _, d := range []expiring{open(t, t.TempDir()), begin(t, open(t, t.TempDir()), false).(expiring)} {
			must(t, d.PutWithTTL(ctx, key, []byte("v"), time.Hour))
			wantExpiration(t, d, time.Now().Add(time.Hour))
			must(t, d.SetTTL(ctx, key, time.Millisecond))
			wantExpiration(t, d, time.Now().Add(time.Second))
			wantValue(t, d, "v")
			must(t, d.Put(ctx, key, []byte("v")))
			wantExpiration(t, d, time.Time{})
			must(t, d.SetTTL(ctx, key, 0))
			wantValue(t, d, "")
		}
	})
}

func TestAnExpiredKeyIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, d := t.Context(), open(t, t.TempDir())
		must(t, d.PutWithTTL(ctx, key, []byte("v"), 2*time.Second))
		time.Sleep(time.Second)
		wantValue(t, d, "v")
		time.Sleep(time.Second)
		_, getErr := d.GetExpiration(ctx, key)
		if setErr := d.SetTTL(ctx, key, time.Hour); !errors.Is(getErr, ds.ErrNotFound) || !errors.Is(setErr, ds.ErrNotFound) {
			t.Errorf("GetExpiration gave %v, and SetTTL %v", getErr, setErr)
		}
		wantValue(t, d, "")
	})
}
