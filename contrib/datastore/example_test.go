package lladbds_test

import (
	"context"
	"fmt"
	"log"
	"os"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	lladbds "github.com/lladb/db/contrib/datastore"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "lladbds-")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	store, err := lladbds.Open(dir, nil)
	check(err)
	defer func() { check(store.Close()) }()

	ctx := context.Background()
	for _, key := range []string{"/peers/a", "/peers/b", "/peers/c", "/pins/x"} {
		check(store.Put(ctx, ds.NewKey(key), nil))
	}
	q := query.Query{Prefix: "/peers", Orders: []query.Order{query.OrderByKeyDescending{}}, Offset: 1}
	for entry, err := range ds.QueryIter(ctx, store, q) {
		check(err)
		fmt.Println(entry.Key)
	}
	// Output:
	// /peers/b
	// /peers/a
}
