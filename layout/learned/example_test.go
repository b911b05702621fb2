package learned_test

import (
	"fmt"
	"log"

	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/learned"
	"github.com/lladb/db/layout/pma"
)

func Example() {
	list, err := learned.New[string](4, pma.Classic())
	if err != nil {
		log.Fatal(err)
	}
	for _, fruit := range []string{"cherry", "apple", "date", "banana"} {
		predicted := int(fruit[0] - 'a')
		if err := list.Insert(fruit, predicted); err != nil {
			log.Fatal(err)
		}
	}
	list.Delete("cherry")
	for label, fruit := range list.All() {
		fmt.Println(label, fruit)
	}
	fmt.Println("moves:", list.Moves())
	// Output:
	// 2 apple
	// 8 banana
	// 20 date
	// moves: 0
}

// wholesale is a black box that answers a full leaf by respreading everything.
type wholesale struct{ layout.BlackBox }

func (wholesale) Window(occ layout.Occupancy, lla layout.Window, leaf int) (layout.Window, bool) {
	if w := lla.Node(leaf, 0); occ.Weight(w) <= occ.Capacity(w) {
		return w, true
	}
	return lla, occ.Weight(lla) <= occ.Capacity(lla)
}

func Example_blackBox() {
	for _, box := range []layout.BlackBox{wholesale{pma.Classic()}, pma.Classic(), pma.Adaptive()} {
		list, err := learned.New[int](4096, box)
		if err != nil {
			log.Fatal(err)
		}
		for key := range 4096 {
			if err := list.Add(key); err != nil {
				log.Fatal(err)
			}
		}
		fmt.Println(list.Moves()/4096, "moves an insert")
	}
	// Output:
	// 139 moves an insert
	// 34 moves an insert
	// 18 moves an insert
}
