package lladbprom_test

import (
	"fmt"
	"log"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lladb/db"
	lladbprom "github.com/lladb/db/contrib/prometheus"
	"github.com/lladb/db/vfs"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	store, err := db.Open("orders", &db.Options{FS: vfs.Memory()})
	check(err)
	defer func() { check(store.Close()) }()

	prometheus.MustRegister(lladbprom.NewCollector(store, prometheus.Labels{"store": "orders"}))

	// A server would leave this to promhttp.Handler.
	families, err := prometheus.DefaultGatherer.Gather()
	check(err)
	for _, family := range families {
		if family.GetName() == "lladb_health" {
			for _, m := range family.GetMetric() {
				fmt.Println(m.GetLabel()[0].GetValue(), m.GetGauge().GetValue())
			}
		}
	}
	// Output:
	// failed 0
	// healthy 1
	// recovering 0
}
