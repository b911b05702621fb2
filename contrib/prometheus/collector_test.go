package lladbprom

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fixed(s db.Stats) *collector { return newCollector(func() db.Stats { return s }, nil) }

func TestTheLinterFindsNothing(t *testing.T) {
	problems, err := testutil.CollectAndLint(fixed(db.Stats{}))
	if err != nil || len(problems) > 0 {
		t.Errorf("%v, %v", problems, err)
	}
}

func TestHealthAndStalls(t *testing.T) {
	c := fixed(db.Stats{Health: db.Recovering, StallTime: 1500 * time.Millisecond})
	must(t, testutil.CollectAndCompare(c, strings.NewReader(`
		# HELP lladb_health 1 for the state that the store is in, and 0 for the others.
		# TYPE lladb_health gauge
		lladb_health{state="healthy"} 0
		lladb_health{state="recovering"} 1
		lladb_health{state="failed"} 0
		# HELP lladb_write_stall_seconds_total Time that writers have waited for flushes.
		# TYPE lladb_write_stall_seconds_total counter
		lladb_write_stall_seconds_total 1.5
	`), "lladb_health", "lladb_write_stall_seconds_total"))
}

func TestEachFigureOfStatsHasOneMetric(t *testing.T) {
	for field := range reflect.TypeFor[db.Stats]().Fields() {
		var stats db.Stats
		switch v := reflect.ValueOf(&stats).Elem().FieldByIndex(field.Index); {
		case v.CanInt():
			v.SetInt(1)
		case v.CanFloat():
			v.SetFloat(1)
		default:
			continue
		}
		var names []string
		for _, m := range metrics {
			if m.value(&stats) != 0 {
				names = append(names, m.name)
			}
		}
		if len(names) != 1 {
			t.Errorf("%s is reported by %q, and metrics.go should have one line for it", field.Name, names)
		}
	}
}

func TestTheReadmeNamesEveryMetricAndNoOther(t *testing.T) {
	page, err := os.ReadFile("README.md")
	must(t, err)
	got := regexp.MustCompile(prefix+`\w+`).FindAllString(string(page), -1)
	want := []string{prefix + "health"}
	for _, m := range metrics {
		want = append(want, prefix+m.name)
	}
	slices.Sort(got)
	slices.Sort(want)
	if got = slices.Compact(got); !slices.Equal(got, want) {
		t.Errorf("it names\n%q, want\n%q", got, want)
	}
}

func TestSeveralStoresShareARegistryAndMayClose(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	for name, keys := range map[string]string{"users": "ab", "orders": "abc"} {
		store, err := db.Open(name, &db.Options{FS: vfs.Memory()})
		must(t, err)
		must(t, registry.Register(NewCollector(store, prometheus.Labels{"store": name})))
		for _, key := range keys {
			must(t, store.Put([]byte{byte(key)}, nil))
		}
		must(t, store.Close())
	}
	must(t, testutil.GatherAndCompare(registry, strings.NewReader(`
		# HELP lladb_user_bytes_total Keys and values that callers have written.
		# TYPE lladb_user_bytes_total counter
		lladb_user_bytes_total{store="orders"} 3
		lladb_user_bytes_total{store="users"} 2
	`), "lladb_user_bytes_total"))
}

func TestABadLabelIsAnError(t *testing.T) {
	c := newCollector(func() db.Stats { return db.Stats{} }, prometheus.Labels{"state": "taken"})
	if prometheus.NewRegistry().Register(c) == nil {
		t.Error("a label with the name of the collector's own was accepted")
	}
}
