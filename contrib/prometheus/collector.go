// Package lladbprom reports a store's [db.Stats] to Prometheus.
package lladbprom

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/lladb/db"
)

const prefix = "lladb_"

// healthStates are all reported at every scrape, so that an alert has a series to watch.
var healthStates = []db.Health{db.Healthy, db.Recovering, db.Failed}

// NewCollector returns a collector that calls store.Stats once at each scrape. That
// reads no file and waits for no transaction, and works on a closed store too.
//
// Every series gets the labels, which may be nil. To register several stores, give
// each the same label names with values of its own.
func NewCollector(store *db.DB, labels prometheus.Labels) prometheus.Collector {
	return newCollector(store.Stats, labels)
}

type collector struct {
	stats  func() db.Stats
	health *prometheus.Desc
	descs  []*prometheus.Desc // one for each of metrics
}

func newCollector(stats func() db.Stats, labels prometheus.Labels) *collector {
	c := &collector{stats: stats}
	c.health = prometheus.NewDesc(prefix+"health", "1 for the state that the store is in, and 0 for the others.", []string{"state"}, labels)
	for _, m := range metrics {
		c.descs = append(c.descs, prometheus.NewDesc(prefix+m.name, m.help, nil, labels))
	}
	return c
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	out <- c.health
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats := c.stats()
	for _, state := range healthStates {
		var value float64
		if state == stats.Health {
			value = 1
		}
		out <- sample(c.health, prometheus.GaugeValue, value, string(state))
	}
	for i, m := range metrics {
		out <- sample(c.descs[i], m.kind, m.value(&stats))
	}
}

// sample leaves it to the registry to report a bad label, where MustNewConstMetric would panic.
func sample(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) prometheus.Metric {
	m, err := prometheus.NewConstMetric(desc, kind, value, labels...)
	if err != nil {
		return prometheus.NewInvalidMetric(desc, err)
	}
	return m
}
