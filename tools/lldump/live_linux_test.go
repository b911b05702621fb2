package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
)

func TestEveryReadingVerbBesideABusyWriter(t *testing.T) {
	dir, opts := t.TempDir(), &db.Options{NoSync: true, PageSize: 4 << 10, WriteBufferSize: 16 << 10}
	tuning.Set(opts, tuning.Knobs{ArrayBytes: 256 << 10, CommitLogBytes: 64 << 10})
	store, err := db.Open(dir, opts)
	must(t, err)
	must(t, errors.Join(store.Put([]byte("a"), nil), store.Flush()))
	ctx, stop := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	writer.Go(func() {
		for rng := rand.New(rand.NewPCG(1, 2)); ctx.Err() == nil; {
			if err := store.Put(fmt.Append(nil, rng.IntN(5000)), fmt.Appendf(nil, "%0100d", rng.Int())); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for range 3 {
		for _, args := range append(lookingVerbs(dir, "a"), []string{"backup", dir, t.TempDir()}, []string{"backup", dir, "-"}) {
			if err := call(t.Context(), nil, io.Discard, args...); err != nil {
				t.Errorf("%s: %v", args, err)
			}
		}
	}
	stop()
	writer.Wait()
	must(t, store.Close())
}

func TestWatch(t *testing.T) {
	for flags, want := range map[string]string{
		"--initial --prefix k -n 4": "put\tk0\told\nput\tk1\tnew\tuntil 2999-01-01T00:00:00Z\ndelete\tk1\ndelete-range\tk5\tl\n",
		"--json -n 4": `{"op":"put","key":"other","value":""}
{"op":"put","key":"k1","value":"new","deadline":"2999-01-01T00:00:00Z"}
{"op":"delete","key":"k1"}
{"op":"delete-range","start":{"key":"k5"},"end":null}
`,
		"--table users -n 2": "delete-range\t\t\nput\t2\t{\"Name\":\"Bo\",\"Score\":0.0}\n",
	} {
		dir := storeOf(t, map[string][]byte{"k0": []byte("old")})
		must(t, writeStore(dir, func(store *db.DB) error { return users.Create(store) }))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		r, w := io.Pipe()
		go func() {
			w.CloseWithError(call(ctx, nil, w, append([]string{"watch", dir}, strings.Fields(flags)...)...))
		}()
		lines := bufio.NewReader(r)
		_, err := lines.ReadString('\n') // it says that it is watching
		must(t, err)

		store, err := db.Open(dir, nil)
		must(t, err)
		must(t, errors.Join(store.Put([]byte("other"), nil), store.PutUntil([]byte("k1"), []byte("new"), time.Date(2999, 1, 1, 0, 0, 0, 0, time.UTC)),
			store.Delete([]byte("k1")), store.DeleteRange(db.Range{Start: []byte("k5")}), users.Put(store, 2, user{Name: "Bo"})))
		if got, err := io.ReadAll(lines); err != nil || string(got) != want {
			t.Errorf("%s: got %q, %v; want %q", flags, got, err, want)
		}
		cancel()
		must(t, store.Close())
	}
}
