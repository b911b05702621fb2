package db_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"

	"github.com/lladb/db"
	"github.com/lladb/db/predict"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// temporary returns a store with the given keys and values, and a function that removes it.
func temporary(opts *db.Options, pairs ...string) (store *db.DB, remove func()) {
	dir, err := os.MkdirTemp("", "lladb-example-")
	check(err)
	store, err = db.Open(dir, opts)
	check(err)
	var batch db.Batch
	for i := 0; i < len(pairs); i += 2 {
		batch.Put([]byte(pairs[i]), []byte(pairs[i+1]))
	}
	check(store.Apply(&batch))
	return store, func() { check(errors.Join(store.Close(), os.RemoveAll(dir))) }
}

func printAll(store *db.DB) {
	it := store.NewIterator(db.Range{})
	for key, value := range it.All() {
		fmt.Printf("%s = %s\n", key, value)
	}
	check(it.Close())
}

func ExampleOpen() {
	dir, err := os.MkdirTemp("", "lladb-example-")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	store, err := db.Open(dir, nil)
	check(err)
	check(store.Put([]byte("apple"), []byte("red")))

	value, err := store.Get([]byte("apple"))
	fmt.Printf("%s %v\n", value, err)
	_, err = store.Get([]byte("pear"))
	fmt.Println(errors.Is(err, db.ErrNotFound))
	check(store.Close())
	// Output:
	// red <nil>
	// true
}

func ExampleOpen_readOnly() {
	dir, err := os.MkdirTemp("", "lladb-example-")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	writer, err := db.Open(dir, nil)
	check(err)
	check(writer.Put([]byte("apple"), []byte("red")))
	check(writer.Close())

	// Any number may read at once, in this process or others.
	first, err := db.Open(dir, &db.Options{ReadOnly: true})
	check(err)
	second, err := db.Open(dir, &db.Options{ReadOnly: true})
	check(err)
	printAll(first)
	fmt.Println(errors.Is(second.Delete([]byte("apple")), db.ErrReadOnly))
	check(errors.Join(first.Close(), second.Close()))
	// Output:
	// apple = red
	// true
}

func ExamplePrefix() {
	store, remove := temporary(nil, "fruit/apple", "red", "fruit/lime", "green", "root/carrot", "orange")
	defer remove()

	it := store.NewIterator(db.Prefix([]byte("fruit/")))
	for key, value := range it.All() {
		fmt.Printf("%s = %s\n", key, value)
	}
	check(it.Close())
	// Output:
	// fruit/apple = red
	// fruit/lime = green
}

func ExampleIterator() {
	store, remove := temporary(nil, "09:00", "12 °C", "10:00", "14 °C", "11:00", "17 °C")
	defer remove()

	// The readings before half past ten, latest first.
	it := store.NewIterator(db.Range{})
	for ok := it.SeekLT([]byte("10:30")); ok; ok = it.Prev() {
		fmt.Printf("%s %s\n", it.Key(), it.Value())
	}
	check(it.Close())
	// Output:
	// 10:00 14 °C
	// 09:00 12 °C
}

func ExampleBatch() {
	store, remove := temporary(nil, "todo/1", "buy milk")
	defer remove()

	var batch db.Batch
	batch.Delete([]byte("todo/1"))
	batch.Put([]byte("done/1"), []byte("buy milk"))
	check(store.Apply(&batch))
	printAll(store)
	// Output: done/1 = buy milk
}

func ExampleDB_Update() {
	store, remove := temporary(nil, "stock", "5")
	defer remove()

	sell := func(n int) error {
		return store.Update(func(tx *db.Tx) error {
			if err := tx.Put(fmt.Appendf(nil, "order of %d", n), []byte("accepted")); err != nil {
				return err
			}
			value, err := tx.Get([]byte("stock"))
			if err != nil {
				return err
			}
			stock, err := strconv.Atoi(string(value))
			if err != nil {
				return err
			}
			if stock < n {
				return fmt.Errorf("only %d left", stock) // which undoes the order
			}
			return tx.Put([]byte("stock"), []byte(strconv.Itoa(stock-n)))
		})
	}
	fmt.Println(sell(3))
	fmt.Println(sell(4))
	printAll(store)
	// Output:
	// <nil>
	// only 2 left
	// order of 3 = accepted
	// stock = 2
}

func ExampleDB_View() {
	store, remove := temporary(nil, "light", "red")
	defer remove()

	check(store.View(func(s *db.Snapshot) error {
		check(store.Put([]byte("light"), []byte("green"))) // a view blocks no writer
		value, err := s.Get([]byte("light"))
		fmt.Printf("the view has %s\n", value)
		return err
	}))
	printAll(store)
	// Output:
	// the view has red
	// light = green
}

func ExampleDB_DeleteRange() {
	store, remove := temporary(nil, "2023-06", "old", "2024-12", "old", "2025-01", "new")
	defer remove()

	check(store.DeleteRange(db.Range{End: []byte("2025")}))
	printAll(store)
	// Output: 2025-01 = new
}

func ExampleDB_Count() {
	store, remove := temporary(nil, "fruit/apple", "red", "fruit/lime", "green", "root/carrot", "orange")
	defer remove()

	fmt.Println(store.Count(db.Prefix([]byte("fruit/"))))
	// Output: 2 <nil>
}

func ExampleDB_Rank() {
	store, remove := temporary(nil, "09.81", "lane 4", "09.93", "lane 6", "10.07", "lane 2")
	defer remove()

	faster, err := store.Rank([]byte("10.00"))
	check(err)
	fmt.Println("ten seconds would take place", faster+1)
	// Output: ten seconds would take place 3
}

func ExampleDB_At() {
	store, remove := temporary(nil, "012 ms", "/", "015 ms", "/about", "340 ms", "/search")
	defer remove()

	// In one view, the count and the rank agree.
	check(store.View(func(s *db.Snapshot) error {
		n, err := s.Count(db.Range{})
		if err != nil {
			return err
		}
		key, value, err := s.At(n / 2)
		fmt.Printf("the median is %s, for %s\n", key, value)
		return err
	}))
	// Output: the median is 015 ms, for /about
}

func ExampleDB_Load() {
	store, remove := temporary(nil)
	defer remove()

	check(store.Load(context.Background(), func(yield func(key, value []byte) bool) {
		for i := range 1000 {
			if !yield(fmt.Appendf(nil, "%04d", i), fmt.Append(nil, i*i)) {
				return
			}
		}
	}))
	value, err := store.Get([]byte("0012"))
	fmt.Printf("%s %v\n", value, err)
	// Output: 144 <nil>
}

func ExampleDB_Expect() {
	store, remove := temporary(&db.Options{NoSync: true}, "tenant/a/1", "", "tenant/z/1", "")
	defer remove()
	key := func(i int) []byte { return fmt.Appendf(nil, "tenant/m/%04d", i*7%1000) }

	// An import is about to begin. Show the store every tenth key of it.
	var sample [][]byte
	for i := 0; i < 1000; i += 10 {
		sample = append(sample, key(i))
	}
	store.Expect(sample)
	fmt.Println(store.Count(db.Range{})) // a forecast stores nothing

	for i := range 1000 {
		check(store.Put(key(i), nil))
	}
	fmt.Println(store.Count(db.Range{}))
	// Output:
	// 2 <nil>
	// 1002 <nil>
}

// appendOnly expects every new key to land past the last one.
type appendOnly struct{}

func (appendOnly) Predict(h predict.History, gaps []float32) { gaps[len(h.Ages)] = 1 }

func ExampleOptions_predictor() {
	store, remove := temporary(&db.Options{Predictor: appendOnly{}, NoSync: true, WriteBufferSize: 256 << 10})
	defer remove()

	for i := range 10_000 {
		check(store.Put(fmt.Appendf(nil, "event/%06d", i), make([]byte, 100)))
	}
	check(store.Flush())
	fmt.Println(store.Stats().MovedBytes, "bytes moved")
	// Output: 0 bytes moved
}

func ExampleDB_Compact() {
	store, remove := temporary(nil, "draft", "first", "title", "lladb")
	defer remove()
	check(store.Flush())
	check(store.Put([]byte("draft"), []byte("second")))
	check(store.Flush())
	fmt.Println("dead bytes:", store.Stats().DeadBytes > 0)

	check(store.Compact(context.Background(), db.Range{}))
	fmt.Println("dead bytes:", store.Stats().DeadBytes > 0)
	// Output:
	// dead bytes: true
	// dead bytes: false
}

func ExampleDB_Backup() {
	store, remove := temporary(nil, "apple", "red")
	defer remove()
	backups, err := os.MkdirTemp("", "lladb-example-")
	check(err)
	defer func() { check(os.RemoveAll(backups)) }()

	monday := filepath.Join(backups, "monday")
	check(store.Backup(context.Background(), monday))
	check(store.Delete([]byte("apple")))

	restored, err := db.Open(monday, nil)
	check(err)
	printAll(restored)
	check(restored.Close())
	// Output: apple = red
}

func ExampleDB_Stats() {
	store, remove := temporary(nil, "apple", "red", "lime", "green")
	defer remove()
	check(store.Flush())

	// To publish them: expvar.Publish("lladb", expvar.Func(func() any { return store.Stats() }))
	s := store.Stats()
	fmt.Println(s.Records, "records of", s.UserBytes, "bytes in", s.Arrays, "array")
	// Output: 2 records of 17 bytes in 1 array
}

func ExampleDB_Check() {
	store, remove := temporary(nil, "apple", "red")
	defer remove()

	switch err := store.Check(context.Background()); {
	case errors.Is(err, db.ErrCorrupt):
		fmt.Println(err) // a line for each damaged place
	case err != nil:
		fmt.Println("could not check:", err)
	default:
		fmt.Println("no damage")
	}
	// Output: no damage
}
