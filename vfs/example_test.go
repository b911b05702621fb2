package vfs_test

import (
	"fmt"
	"log"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

func ExampleMemory() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	opts := &db.Options{FS: vfs.Memory()}
	store, err := db.Open("scratch/store", opts)
	check(err)
	check(store.Put([]byte("tea"), []byte("green")))
	check(store.Close())

	store, err = db.Open("scratch/store", opts)
	check(err)
	value, err := store.Get([]byte("tea"))
	check(err)
	check(store.Close())
	fmt.Printf("%s\n", value)
	// Output: green
}
