package rank_test

import (
	"fmt"
	"log"

	"github.com/lladb/db/layout/learned"
	"github.com/lladb/db/layout/pma"
	"github.com/lladb/db/predict/rank"
)

func ExampleBacktest() {
	var keys []string
	for second := range 2000 {
		keys = append(keys, fmt.Sprintf("sensor%d/%04d", second%5, second))
	}
	past, future := keys[:1000], keys[1000:]

	box := pma.Classic()
	method, _, err := rank.Backtest(past, box, rank.Empirical[string](), rank.Fronts[string]())
	if err != nil {
		log.Fatal(err)
	}
	predict := method.Fit(past, len(future))

	list, err := learned.New[string](len(future), box)
	if err != nil {
		log.Fatal(err)
	}
	for _, key := range future {
		if err := list.Insert(key, predict(key)); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(method.Name, "moved", list.Moves(), "keys")
	// Output: fronts moved 0 keys
}
