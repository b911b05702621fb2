package main

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

func Example() {
	main()
	// Output:
	// ada has 3 orders; page 1:
	//   #4 [tea jam]
	//   #3 [jam]
	// ada has 3 orders; page 2:
	//   #1 [tea scones]
	// sold 2 of jam
	// sold 1 of scones
	// sold 3 of tea
}

func TestOnlyAnUntouchedCartIsForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, err := db.Open("shop", &db.Options{FS: vfs.Memory()})
		if err != nil {
			t.Fatal(err)
		}
		err = errors.Join(addToCart(store, "ada", "tea"), addToCart(store, "bo", "tea"))
		time.Sleep(cartLife / 2)
		err = errors.Join(err, addToCart(store, "ada", "jam"))
		time.Sleep(cartLife / 2)
		if err := checkOut(store, "bo"); !errors.Is(err, db.ErrNotFound) {
			t.Errorf("checking out an expired cart gives %v", err)
		}
		err = errors.Join(err, checkOut(store, "ada"))
		if n, getErr := sold.Get(store, "tea"); n != 1 {
			t.Errorf("sold %d of tea, %v", n, getErr)
		}
		if err := errors.Join(err, store.Close()); err != nil {
			t.Error(err)
		}
	})
}
