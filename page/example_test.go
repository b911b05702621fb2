package page_test

import (
	"fmt"

	"github.com/lladb/db/page"
)

func Example() {
	seed := page.Seed(1, 4096) // the page lies at offset 4096 of file 1
	p, sum := page.Append(nil, seed, 100, []page.Record{
		page.NewRecord(page.Plain, []byte("fruit/apple"), []byte("green"), 0),
		page.NewRecord(page.Plain, []byte("fruit/lemon"), []byte("yellow"), 0),
	})
	p, sum = page.Append(p, sum, 130, []page.Record{page.NewRecord(page.Tombstone, []byte("fruit/apple"), nil, 0)})

	fmt.Println("in its place:", page.Verify(p, 0, seed, sum))
	fmt.Println("elsewhere:", page.Verify(p, 0, page.Seed(1, 8192), sum))

	var reader page.Reader
	for start := 0; start < len(p); {
		block, err := page.BlockAt(p, start)
		if err != nil {
			fmt.Println(err)
			return
		}
		for _, r := range block.Records(&reader, 150) {
			fmt.Printf("%s %q, age %g, deleted %t\n", r.Key(), r.Value(), r.Age(), r.Kind() == page.Tombstone)
		}
		start = block.End()
	}
	// Output:
	// in its place: <nil>
	// elsewhere: page checksum mismatch
	// fruit/apple "green", age 50, deleted false
	// fruit/lemon "yellow", age 50, deleted false
	// fruit/apple "", age 20, deleted true
}
