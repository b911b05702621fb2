// Package rank predicts where keys will finally stand, for a [learned.List].
//
// A [Method] looks at the keys that came just before, in order of arrival, and
// makes a [Predictor] for the next n. [Empirical] and [Trend] are the two from
// "Online List Labeling with Predictions". [Repeats], [Fronts] and [Drift] also
// learn from each key as it arrives, and take strings as well as numbers.
// [Backtest] chooses among methods by trying them on the past.
//
// No predictor can see the future: it is handed one key at a time, and answers
// before it gets the next.
package rank

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/lladb/db/layout"
	"github.com/lladb/db/layout/learned"
)

// Predictor returns the predicted rank of a key, in [0, n). It may learn from
// what it is asked, so call it once for each key, in order of arrival.
type Predictor[K cmp.Ordered] func(key K) int

// Method is a way to predict.
type Method[K cmp.Ordered] struct {
	Name string
	// Fit returns a predictor for the n keys that follow train. It neither
	// changes nor keeps train, which may be empty.
	Fit func(train []K, n int) Predictor[K]
}

// Backtest fits each method to the first half of train and inserts the second
// half with its predictions. It returns the method that moved the fewest keys,
// the earliest on a tie, and how many that was.
func Backtest[K cmp.Ordered](train []K, box layout.BlackBox, methods ...Method[K]) (best Method[K], moves int64, err error) {
	if len(methods) == 0 {
		return Method[K]{}, 0, errors.New("rank: no method to back-test")
	}
	past, future := train[:len(train)/2], train[len(train)/2:]
	moves = math.MaxInt64
	for _, m := range methods {
		if m.Fit == nil {
			return Method[K]{}, 0, fmt.Errorf("rank: method %q has no Fit", m.Name)
		}
		cost, err := try(future, box, m.Fit(past, len(future)), moves)
		if err != nil {
			return Method[K]{}, 0, fmt.Errorf("rank: back-test of %s: %w", m.Name, err)
		}
		if cost < moves {
			best, moves = m, cost
		}
	}
	return best, moves, nil
}

// try returns the moves it takes to insert keys, giving up once they reach limit.
func try[K cmp.Ordered](keys []K, box layout.BlackBox, predict Predictor[K], limit int64) (int64, error) {
	list, err := learned.New[K](max(len(keys), 1), box)
	if err != nil {
		return 0, err
	}
	for _, key := range keys {
		if err := list.Insert(key, predict(key)); err != nil {
			return 0, err
		}
		if list.Moves() >= limit {
			break
		}
	}
	return list.Moves(), nil
}
