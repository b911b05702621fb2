package main

import (
	"bytes"
	"slices"
	"sort"

	"github.com/lladb/db/bench/internal/record"
	shared "github.com/lladb/db/internal/record"
	"github.com/lladb/db/predict"
)

// lookAhead is how many coming keys the oracle places for each record that it is shown.
const lookAhead = 3

// oracle is a predictor that knows every key to come. The engine uses its forecasts
// as it would any others, so what it still rewrites no model could save.
type oracle struct {
	keys *record.Index
	now  uint32 // how many keys have arrived
}

func (o *oracle) Predict(h predict.History, gaps []float32) {
	type landing struct {
		when uint32
		gap  int
	}
	var coming []landing
	last := len(h.Ages) - 1
	gap := 0
	for rank, end := o.reach(h.Key(0), -1), o.reach(h.Key(last), 1); rank <= end; rank++ {
		if gap <= last && bytes.Equal(o.keys.Key(rank), h.Key(gap)) {
			gap++
		} else if when := o.keys.Arrival[rank]; when >= o.now {
			coming = append(coming, landing{when, gap})
		}
	}
	slices.SortFunc(coming, func(a, b landing) int { return int(a.when) - int(b.when) })
	coming = coming[:min(len(coming), lookAhead*len(h.Ages))]
	for _, l := range coming {
		gaps[l.gap] += 1 / float32(len(coming))
	}
}

// reach returns the rank of the farthest coming key, in one direction from a stored
// one, that will join it and not its stored neighbour. A history does not show the
// fence between those two, so a key is taken to join the one that it shares more with.
func (o *oracle) reach(key []byte, step int) int {
	n := len(o.keys.Arrival)
	from := sort.Search(n, func(rank int) bool { return bytes.Compare(o.keys.Key(rank), key) >= 0 })
	next := from + step
	for next >= 0 && next < n && o.keys.Arrival[next] >= o.now {
		next += step
	}
	if next < 0 || next == n {
		return next - step
	}
	for neighbour := o.keys.Key(next); from+step != next; from += step {
		k := o.keys.Key(from + step)
		if mine, theirs := shared.Shared(k, key), shared.Shared(k, neighbour); mine < theirs || mine == theirs && step < 0 {
			break
		}
	}
	return from
}
