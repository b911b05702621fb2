package lladbds

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
	dstest "github.com/ipfs/go-datastore/test"

	"github.com/lladb/db"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a datastore small enough in its pages and buffer to use the disk.
func open(t *testing.T, dir string) *Datastore {
	d, err := Open(dir, &db.Options{NoSync: true, PageSize: 4 << 10, WriteBufferSize: 64 << 10})
	must(t, err)
	t.Cleanup(func() {
		if err := d.Check(context.Background()); !errors.Is(err, db.ErrClosed) {
			must(t, errors.Join(err, d.Close()))
		}
	})
	return d
}

func TestSuite(t *testing.T) { dstest.SubtestAll(t, open(t, t.TempDir())) }

func entries(t *testing.T, d ds.Read, q query.Query) []query.Entry {
	t.Helper()
	results, err := d.Query(t.Context(), q)
	must(t, err)
	all, err := results.Rest()
	must(t, err)
	return all
}

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

func randomKey(r *rand.Rand) (key string) {
	for range r.IntN(4) {
		key += "/" + pick(r, "a", "a0", "ab", "b", "\x00", "\xff")
	}
	return key
}

func randomQuery(r *rand.Rand) query.Query {
	q := query.Query{
		Prefix:       pick(r, "", "/", "a", "/a/", "/b/../a", randomKey(r)),
		Offset:       pick(r, 0, 1, r.IntN(40), 1000),
		Limit:        pick(r, 0, 1, r.IntN(40)),
		KeysOnly:     r.IntN(2) == 0,
		ReturnsSizes: r.IntN(2) == 0,
		Orders: pick(r,
			[]query.Order{query.OrderByKey{}},
			[]query.Order{query.OrderByKeyDescending{}, query.OrderByValue{}},
			[]query.Order{query.OrderByValue{}, query.OrderByKeyDescending{}}),
	}
	for range r.IntN(3) {
		op := pick(r, query.Equal, query.NotEqual, query.LessThan, query.LessThanOrEqual, query.GreaterThan, query.GreaterThanOrEqual)
		q.Filters = append(q.Filters, pick[query.Filter](r,
			query.FilterKeyCompare{Op: op, Key: randomKey(r)},
			&query.FilterKeyCompare{Op: op, Key: randomKey(r)},
			query.FilterKeyPrefix{Prefix: randomKey(r)},
			query.FilterValueCompare{Op: op, Value: []byte("5")}))
	}
	return q
}

func TestQueriesAgreeWithTheMapDatastore(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	d, model := open(t, t.TempDir()), ds.NewMapDatastore()
	answered := 0
	for i := range 5000 {
		key, value := ds.NewKey(randomKey(r)), fmt.Append(nil, r.IntN(100))
		if i%500 == 0 {
			must(t, d.CollectGarbage(t.Context()))
		}
		var through interface {
			ds.Read
			ds.Write
		} = d
		if r.IntN(2) == 0 {
			through = begin(t, d, false)
		}
		if r.IntN(4) == 0 {
			must(t, errors.Join(through.Delete(t.Context(), key), model.Delete(t.Context(), key)))
		} else {
			must(t, errors.Join(through.Put(t.Context(), key, value), model.Put(t.Context(), key, value)))
		}
		q := randomQuery(r)
		withValues := q
		withValues.KeysOnly = false
		got, want := entries(t, through, q), entries(t, model, withValues)
		if txn, ok := through.(ds.Txn); ok {
			must(t, txn.Commit(t.Context()))
		}
		same := slices.EqualFunc(got, want, func(g, w query.Entry) bool {
			if q.KeysOnly {
				w.Value = nil
				if !q.ReturnsSizes && g.Size == -1 {
					w.Size = -1
				}
			}
			return g.Key == w.Key && g.Size == w.Size && bytes.Equal(g.Value, w.Value)
		})
		if !same {
			t.Fatalf("%q gave\n%v, want\n%v", q, got, want)
		}
		answered += min(len(got), 1)
	}
	if answered < 1000 {
		t.Errorf("only %d queries had results", answered)
	}
}

func TestKeyQueriesNeedNoFilterOrSort(t *testing.T) {
	p := newPlan(query.Query{
		Prefix:  "/a",
		Filters: []query.Filter{query.FilterKeyCompare{Op: query.GreaterThanOrEqual, Key: "/a/m"}},
		Orders:  []query.Order{query.OrderByKeyDescending{}},
	})
	if string(p.keys.Start) != "/a/m" || string(p.keys.End) != "/a0" || !p.reverse || p.filters != nil || p.orders != nil {
		t.Errorf("the plan is %+v", p)
	}
}

func TestAQueryIgnoresLaterWritesAndObeysItsContext(t *testing.T) {
	d := open(t, t.TempDir())
	for _, key := range []string{"a", "b", "c"} {
		must(t, d.Put(t.Context(), ds.NewKey(key), nil))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results, err := d.Query(ctx, query.Query{})
	must(t, err)
	must(t, d.Delete(ctx, ds.NewKey("a")))
	if r, _ := results.NextSync(); r.Key != "/a" {
		t.Errorf("the first result is %+v", r)
	}
	cancel()
	if rest, err := results.Rest(); len(rest) > 0 || !errors.Is(err, context.Canceled) {
		t.Errorf("after a cancel came %v, %v", rest, err)
	}
	must(t, results.Close())
	if _, err := d.Query(t.Context(), query.Query{Offset: -1}); err == nil {
		t.Error("a negative offset was accepted")
	}
}

func TestABatchIsAtomicAndLasts(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	d := open(t, dir)
	commit := func(keys ...string) error {
		b, err := d.Batch(ctx)
		must(t, err)
		for _, key := range keys {
			must(t, b.Put(ctx, ds.NewKey(key), []byte("v")))
		}
		return b.Commit(ctx)
	}
	must(t, commit("a", "b"))
	if err := commit("c", strings.Repeat("k", 1<<20)); !errors.Is(err, db.ErrTooLarge) {
		t.Errorf("a huge key gave %v", err)
	}
	must(t, d.Close())
	if _, err := d.Query(ctx, query.Query{}); !errors.Is(err, db.ErrClosed) {
		t.Errorf("a query after Close gave %v", err)
	}

	d = open(t, dir)
	if got := entries(t, d, query.Query{}); len(got) != 2 {
		t.Errorf("after a reopen the datastore holds %v", got)
	}
	must(t, d.CollectGarbage(ctx))
	if n, err := ds.DiskUsage(ctx, d); n == 0 || err != nil {
		t.Errorf("the disk usage is %d, %v", n, err)
	}
}

func TestADamagedValueFailsTheQueriesThatReadIt(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	d := open(t, dir)
	large := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	must(t, errors.Join(d.Put(ctx, ds.NewKey("a"), nil), d.Put(ctx, ds.NewKey("b"), large), d.Put(ctx, ds.NewKey("c"), nil), d.Close()))
	files, err := filepath.Glob(filepath.Join(dir, "*"))
	must(t, err)
	for _, name := range files {
		data, err := os.ReadFile(name)
		must(t, err)
		if i := bytes.Index(data, large[500_000:][:16]); i >= 0 {
			data[i]++
			must(t, os.WriteFile(name, data, 0o600))
		}
	}
	d, err = Open(dir, &db.Options{ReadOnly: true})
	must(t, err)
	defer func() { must(t, d.Close()) }()

	for _, q := range []query.Query{
		{},
		{Offset: 1, Limit: 1},
		{Orders: []query.Order{query.OrderByKeyDescending{}}},
		{KeysOnly: true, ReturnsSizes: true},
		{KeysOnly: true, Orders: []query.Order{query.OrderByValue{}}},
		{KeysOnly: true, Filters: []query.Filter{query.FilterValueCompare{Op: query.Equal}}},
	} {
		results, err := d.Query(ctx, q)
		must(t, err)
		got, err := results.Rest()
		if !errors.Is(err, db.ErrCorrupt) || slices.ContainsFunc(got, func(e query.Entry) bool { return e.Key == "/b" }) {
			t.Errorf("%q gave %v, %v", q, got, err)
		}
	}
	for _, filters := range [][]query.Filter{nil, {query.FilterKeyCompare{Op: query.NotEqual, Key: "/z"}}} {
		if got := entries(t, d, query.Query{KeysOnly: true, Offset: 1, Filters: filters}); len(got) != 2 {
			t.Errorf("the keys are %v", got)
		}
	}
}
