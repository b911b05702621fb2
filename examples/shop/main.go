// Command shop keeps a small shop in typed tables: carts that expire, numbered orders with
// an index by customer, a count of what has sold, and pages of a customer's orders.
//
//	go run ./examples/shop
package main

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/table"
	"github.com/lladb/db/vfs"
)

type order struct {
	Customer string
	Items    []string
}

var (
	carts      = table.New[string, []string]("carts")
	orders     = table.New[uint64, order]("orders")
	byCustomer = table.NewIndex(orders, "customer", func(_ uint64, o order) string { return o.Customer })
	sold       = table.New[string, int]("sold")
)

// A cart that nobody touches for this long is forgotten.
const cartLife = 30 * time.Minute

func addToCart(store *db.DB, customer, item string) error {
	return store.Update(func(tx *db.Tx) error {
		items, err := carts.Get(tx, customer)
		if err != nil && !errors.Is(err, db.ErrNotFound) {
			return err
		}
		return carts.PutUntil(tx, customer, append(items, item), time.Now().Add(cartLife))
	})
}

// checkOut turns a cart into an order. All of it happens, or none.
func checkOut(store *db.DB, customer string) error {
	return store.Update(func(tx *db.Tx) error {
		items, err := carts.Get(tx, customer)
		if err != nil {
			return fmt.Errorf("the cart of %s: %w", customer, err)
		}
		for _, item := range items {
			if _, err := table.Add(tx, sold, item, 1); err != nil {
				return err
			}
		}
		number, err := orders.NextSequence(tx)
		if err != nil {
			return err
		}
		return errors.Join(orders.Put(tx, number, order{customer, items}), carts.Delete(tx, customer))
	})
}

// showOrders prints one page of a customer's orders, newest first.
func showOrders(store *db.DB, customer string, page int64) error {
	const pageSize = 2
	rows, total, err := byCustomer.Where(customer).Backward().Page(store, (page-1)*pageSize, pageSize)
	if err != nil {
		return err
	}
	fmt.Printf("%s has %d orders; page %d:\n", customer, total, page)
	for _, row := range rows {
		fmt.Printf("  #%d %v\n", row.Key, row.Value.Items)
	}
	return nil
}

func showSales(store *db.DB) error {
	for row, err := range sold.All(store) {
		if err != nil {
			return err
		}
		fmt.Printf("sold %d of %s\n", row.Value, row.Key)
	}
	return nil
}

func run(store *db.DB) error {
	if err := orders.Create(store); err != nil { // builds any index that is new
		return err
	}
	for _, visit := range []order{
		{"ada", []string{"tea", "scones"}},
		{"bo", []string{"tea"}},
		{"ada", []string{"jam"}},
		{"ada", []string{"tea", "jam"}},
	} {
		for _, item := range visit.Items {
			if err := addToCart(store, visit.Customer, item); err != nil {
				return err
			}
		}
		if err := checkOut(store, visit.Customer); err != nil {
			return err
		}
	}
	return errors.Join(showOrders(store, "ada", 1), showOrders(store, "ada", 2), showSales(store))
}

func main() {
	store, err := db.Open("shop", &db.Options{FS: vfs.Memory()}) // with nil options, a folder on disk
	if err == nil {
		err = errors.Join(run(store), store.Close())
	}
	if err != nil {
		log.Fatal(err)
	}
}
