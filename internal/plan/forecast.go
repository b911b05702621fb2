package plan

import (
	"bytes"
	"math"
	"slices"
	"sync"

	"github.com/lladb/db/predict"
)

// forecast is keys in order, and the room to leave around each. The keys are those
// of the records, and any that the caller expects among them.
type forecast struct {
	records Records
	rooms   []room
	cost    int64   // of all the records
	even    float32 // the share of the room that the model did not place
	large   bool    // some record has bytes outside its page

	expected [][]byte
	ranks    []int // if there are expected keys: the records before each key, and at the end

	ages, gaps []float32 // scratch
}

// room is one record's claim on its page. before and after lie in the gaps beside
// it, and around is spread thinly. Those three are shares until scale makes them bytes.
type room struct{ cost, before, after, around float32 }

var forecasts = sync.Pool{New: func() any { return new(forecast) }}

// release returns f's memory for reuse, without its hold on the caller's.
func (f *forecast) release() {
	*f = forecast{rooms: f.rooms, ages: f.ages, gaps: f.gaps}
	forecasts.Put(f)
}

// forecast asks the model where keys will land among records. The caller releases the result.
func (p *Planner) forecast(records Records) *forecast {
	f, n := forecasts.Get().(*forecast), records.Len()
	f.records = records
	f.rooms, f.ages, f.gaps = resize(f.rooms, n), resize(f.ages, n), resize(f.gaps, n+1)
	for i := range n {
		r := records.At(i)
		f.ages[i], f.rooms[i] = r.Age, room{cost: float32(r.Cost)}
		f.cost, f.large = f.cost+int64(r.Cost), f.large || r.Large > 0
	}
	if n > 0 {
		clear(f.gaps)
		p.Predictor.Predict(predict.History{Ages: f.ages, Key: records.Key}, f.gaps)
		f.share()
	}
	return f
}

// share divides the room among the records as the model's gaps say.
func (f *forecast) share() {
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
	for i, age := range f.ages {
		r := &f.rooms[i]
		if r.around = r.cost * perByte; sum > 0 {
			if i == 0 || age < f.ages[i-1] {
				r.before = f.gaps[i] * norm
			}
			if i == len(f.ages)-1 || age <= f.ages[i+1] {
				r.after = f.gaps[i+1] * norm
			}
		}
	}
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// evenMargin returns the factor by which to enlarge the even share. A model that has been
// somewhat wrong will be wrong again, and room to spare costs less than a rebuild.
func (f *forecast) evenMargin() float32 {
	if f.even == 0 {
		return 0
	}
	return float32(math.Sqrt(math.Sqrt(float64(f.even)))) / f.even
}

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

// expect adds keys that the caller expects, each of which stands for so many bytes.
func (f *forecast) expect(keys [][]byte, each float32, pageSize int) {
	if len(keys) == 0 {
		return
	}
	// A sample is lumpy, so each key gets as much room again as it should need.
	cost := min(each, float32(pageSize/4))
	claim := room{cost: cost, around: cost, after: 2 * (each - cost)}
	rooms, next := f.rooms, 0
	f.rooms = nil
	keep := func(end int) {
		for ; next < end; next++ {
			f.rooms, f.ranks = append(f.rooms, rooms[next]), append(f.ranks, next)
		}
	}
	for _, key := range keys {
		if keep(seek(f.records, next, key)); next == len(rooms) || !bytes.Equal(f.records.Key(next), key) {
			f.rooms, f.ranks, f.expected = append(f.rooms, claim), append(f.ranks, next), append(f.expected, key)
		}
	}
	keep(len(rooms))
	f.ranks = append(f.ranks, next)
}

// rank returns how many records lie before key i.
func (f *forecast) rank(i int) int {
	if f.ranks == nil {
		return i
	}
	return f.ranks[i]
}

func (f *forecast) key(i int) []byte {
	if rank := f.rank(i); rank == f.rank(i+1) {
		return f.expected[i-rank]
	}
	return f.records.Key(f.rank(i))
}

// finish turns cuts of f's keys into cuts of its records, and fences them from low on.
func (f *forecast) finish(cuts []Cut, low []byte) []Cut {
	for n := range cuts {
		c := &cuts[n]
		if c.Fence = low; n > 0 {
			c.Fence = Separator(f.key(c.Lo-1), f.key(c.Lo), f.rooms[c.Lo].before > f.rooms[c.Lo-1].after)
		}
		c.Lo, c.Hi = f.rank(c.Lo), f.rank(c.Hi)
	}
	return cuts
}
