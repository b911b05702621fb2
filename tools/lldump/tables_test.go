package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/lladb/db"
	"github.com/lladb/db/table"
)

type (
	user struct {
		Name  string
		Score float64
	}
	orderKey struct {
		User string
		N    int
	}
)

var (
	users  = table.New[int, user]("users")
	byName = table.NewIndex(users, "name", func(_ int, u user) string { return u.Name })
	orders = table.New[orderKey, time.Time]("orders")
	notes  = table.NewWith[string]("notes", table.JSON[[]string]())
)

// shop DIR makes a store with tables.
func shop(ts *testscript.TestScript, _ bool, args []string) {
	store, err := db.Open(ts.MkAbs(args[0]), &db.Options{NoSync: true})
	ts.Check(err)
	at := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	ts.Check(errors.Join(
		users.Put(store, 10, user{"Ada", 2}), users.Put(store, 9, user{"Bo\x1b", 0.5}), users.SetSequence(store, 10),
		orders.Put(store, orderKey{"ada", 1}, at), orders.Put(store, orderKey{"ada", 2}, at), orders.Put(store, orderKey{"adam", 1}, at),
		notes.Put(store, "7", []string{"a\u202e"}), store.Put([]byte("plain"), nil), store.Close()))
}

// reindex DIR NAME starts as the shop's program would, and prints the users of that name.
func reindex(ts *testscript.TestScript, _ bool, args []string) {
	store, err := db.Open(ts.MkAbs(args[0]), &db.Options{NoSync: true})
	ts.Check(err)
	ts.Check(users.Create(store))
	for row, err := range byName.Where(args[1]).All(store) {
		ts.Check(err)
		_, _ = fmt.Fprintln(ts.Stdout(), row)
	}
	n, err := byName.Where(args[1]).Count(store)
	_, _ = fmt.Fprintln(ts.Stdout(), n, "users")
	ts.Check(errors.Join(err, store.Close()))
}
