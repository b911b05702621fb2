package wal_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/lladb/db/vfs"
	"github.com/lladb/db/wal"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "wal")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	name, id := filepath.Join(dir, "orders"), wal.ID{Kind: 'O', Owner: 0x5eed, Number: 1}

	f, err := vfs.OS().Create(name)
	check(err)
	check(vfs.OS().SyncDir(dir))
	w := wal.NewWriter(f, id, 0)
	for _, order := range []string{"tea", "coffee"} {
		seq, err := w.Append([]byte(order), true)
		check(err)
		check(w.Sync(seq)) // goroutines that come here together share one sync
	}
	check(w.Close())

	f, err = vfs.OS().Open(name, false)
	check(err)
	defer func() { check(f.Close()) }()
	size, err := f.Size()
	check(err)
	var r wal.Reader
	check(r.Read(f, size, name, id, func(e wal.Entry) error {
		fmt.Printf("%d %s\n", e.Seq, e.Payload)
		return nil
	}))
	check(r.Err())
	// Output:
	// 1 tea
	// 2 coffee
}
