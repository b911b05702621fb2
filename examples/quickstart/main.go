// Command quickstart opens a store in a temporary folder, writes to it, reopens
// it, and answers a range query.
//
//	go run ./examples/quickstart
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/lladb/db"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() (err error) {
	dir, err := os.MkdirTemp("", "lladb-quickstart-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	if err := write(dir); err != nil {
		return err
	}
	return query(dir)
}

// write creates the store, and gives it a record for each day of a year.
func write(dir string) (err error) {
	store, err := db.Open(dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	var batch db.Batch
	for day := time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC); day.Year() == 2024; day = day.AddDate(0, 0, 1) {
		batch.Put([]byte(day.Format(time.DateOnly)), []byte(day.Weekday().String()))
	}
	return store.Apply(&batch) // all or nothing, and durable when it returns
}

// query opens the store again, and reads a range of keys in order.
func query(dir string) (err error) {
	store, err := db.Open(dir, nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	n, err := store.Count(db.Range{})
	if err != nil {
		return err
	}
	days := db.Range{Start: []byte("2024-02-27"), End: []byte("2024-03-02")}
	fmt.Printf("reopened a store of %d records\nfrom %s up to %s:\n", n, days.Start, days.End)
	it := store.NewIterator(days)
	for key, value := range it.All() {
		fmt.Printf("  %s  %s\n", key, value)
	}
	return it.Close()
}
