package array

import (
	"math"
	"slices"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/predict"
)

// forecast is records in key order, and the room to leave around each.
type forecast struct {
	// A tombstone here is a key that the caller expects. It gets room, and is not written.
	items []page.Item
	rooms []room
	cost  int64   // of all the items
	even  float32 // the share of the room that the model did not place

	ages, gaps []float32 // scratch
}

// room is one record's claim on its page. before and after lie in the gaps beside
// it, and around is spread thinly. Those three are shares until scale makes them bytes.
type room struct{ cost, before, after, around float32 }

// predict asks the model where keys will land among items. The result lasts until the next call.
func (e *Editor) predict(items []page.Item) *forecast {
	f, n := &e.forecast, len(items)
	f.items, f.cost = items, 0
	f.rooms, f.ages, f.gaps = resize(f.rooms, n), resize(f.ages, n), resize(f.gaps, n+1)
	for i, it := range items {
		f.ages[i] = it.Age
		f.cost += int64(page.Cost(it.Record))
	}
	clear(f.gaps)
	if n == 0 {
		return f
	}
	e.store.cfg.Predictor.Predict(predict.History{Ages: f.ages, Key: func(i int) []byte { return items[i].Record.Key() }}, f.gaps)
	var sum float64
	for i, g := range f.gaps {
		if g >= 0 && g <= math.MaxFloat32 {
			sum += float64(g)
		} else {
			f.gaps[i] = 0
		}
	}
	f.even = float32(max(0, 1-sum))
	norm, perByte := float32(1/max(1, sum)), f.even/float32(f.cost)
	// A gap goes with the newer of the records beside it, which is the head of a front.
	for i, it := range items {
		r := room{cost: float32(page.Cost(it.Record))}
		if r.around = r.cost * perByte; sum > 0 {
			if i == 0 || it.Age < items[i-1].Age {
				r.before = f.gaps[i] * norm
			}
			if i == n-1 || it.Age <= items[i+1].Age {
				r.after = f.gaps[i+1] * norm
			}
		}
		f.rooms[i] = r
	}
	return f
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// shape spreads the even share as a black box would, whose leaves of a given
// capacity get the given weights.
func (f *forecast) shape(weights []int64, capacity int64) {
	var total, free int64
	for _, w := range weights {
		if w < 0 || w > capacity {
			return
		}
		total, free = total+w, free+capacity-w
	}
	if total == 0 || free == 0 {
		return
	}
	i, due := 0, float32(0)
	for _, w := range weights {
		share, bytes := f.even*float32(capacity-w)/float32(free), float32(w)*float32(f.cost)/float32(total)
		if w == 0 {
			f.rooms[max(i-1, 0)].after += share
		}
		for due += bytes; w > 0 && due > 0 && i < len(f.rooms); i++ {
			f.rooms[i].around = share * f.rooms[i].cost / bytes
			due -= f.rooms[i].cost
		}
	}
}

// scale turns shares into bytes: so many for a whole share that the model placed,
// and so many for an even one.
func (f *forecast) scale(placed, even float32) {
	for i := range f.rooms {
		r := &f.rooms[i]
		r.before, r.after, r.around = r.before*placed, r.after*placed, r.around*even
	}
}

// expect adds the keys that the caller expects within span.
func (f *forecast) expect(x *expectation, span record.Span, pageSize int) {
	keys, each := x.within(span)
	if len(keys) == 0 {
		return
	}
	// A sample is lumpy, so each key gets as much room again as it should need.
	cost := min(each, float32(pageSize/4))
	claim := room{cost: cost, around: cost, after: 2 * (each - cost)}
	items, rooms := f.items, f.rooms
	f.items, f.rooms = nil, nil
	for _, key := range keys {
		n := countBelow(items, key)
		f.items, f.rooms = append(f.items, items[:n]...), append(f.rooms, rooms[:n]...)
		if items, rooms = items[n:], rooms[n:]; len(items) == 0 || string(items[0].Record.Key()) != string(key) {
			f.items = append(f.items, page.Item{Record: record.Append(nil, record.Delete, key, nil)})
			f.rooms = append(f.rooms, claim)
		}
	}
	f.items, f.rooms = append(f.items, items...), append(f.rooms, rooms...)
}

// fence returns the fence of a page that starts with item i, which is not the first.
func (f *forecast) fence(i int) []byte {
	return separator(f.items[i-1].Record.Key(), f.items[i].Record.Key(), f.rooms[i].before > f.rooms[i-1].after)
}
