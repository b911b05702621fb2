package advise

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/lladb/db/tools/lldump/internal/draw"
)

const (
	// stretch is how many neighbouring keys are judged together.
	stretch = 16
	// ordered is the correlation of place and arrival at which a stretch is a front's.
	// Chance gives it to one stretch in some thousands.
	ordered = 0.8
	// notable is the share of the keys that is worth a sentence.
	notable = 0.1
	// crowded is the share that the busiest tenth of the key space must get to be a hot spot.
	// Chance gives it about 0.17.
	crowded = 0.3
)

// Pattern is how keys arrive. It is found from their ranks alone, as the model's is.
type Pattern struct {
	Rows, Keys      int // Keys are distinct
	Rising, Falling Fronts
	// Crowding is the share of the later half of the keys that lands in the busiest tenth
	// of the stretches of the earlier half.
	Crowding float64
	// Numeric says that the keys are numbers of several lengths, which as text sort otherwise.
	Numeric bool
}

// Fronts describes the keys that advance in one direction.
type Fronts struct {
	Share  float64 // of the distinct keys
	AtOnce float64 // how many are under way, on average
}

// Describe finds the pattern of rows.
func Describe(rows []Row) Pattern {
	arrivals := firstArrivals(rows)
	p := Pattern{Rows: len(rows), Keys: len(arrivals), Crowding: crowding(arrivals), Numeric: numeric(rows)}
	for part := range slices.Chunk(arrivals, stretch) {
		if r, slope := trend(part); len(part) == stretch && math.Abs(r) >= ordered {
			f := &p.Rising
			if r < 0 {
				f = &p.Falling
			}
			f.Share += stretch / float64(p.Keys)
			// The time that the stretch took to fill, as a share of all the time.
			f.AtOnce += math.Abs(slope) * stretch / float64(p.Keys)
		}
	}
	return p
}

// firstArrivals returns, for the distinct keys in order, how many others came before each.
func firstArrivals(rows []Row) []int {
	order := make([]int, len(rows))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Or(bytes.Compare(rows[a].Key, rows[b].Key), a-b) })
	order = slices.CompactFunc(order, func(a, b int) bool { return bytes.Equal(rows[a].Key, rows[b].Key) })
	byTime := slices.Sorted(slices.Values(order))
	for i, row := range order {
		order[i], _ = slices.BinarySearch(byTime, row)
	}
	return order
}

// trend returns the correlation of values with their places, and the slope of their line.
func trend(values []int) (correlation, slope float64) {
	var mean, xx, xy, yy float64
	for _, v := range values {
		mean += float64(v) / float64(len(values))
	}
	for i, v := range values {
		x, y := float64(i)-float64(len(values)-1)/2, float64(v)-mean
		xx, xy, yy = xx+x*x, xy+x*y, yy+y*y
	}
	return xy / math.Sqrt(xx*yy), xy / xx
}

func crowding(arrivals []int) float64 {
	half := len(arrivals) / 2
	later, earlier := make([]int, half/stretch+1), 0
	if len(later) < 10 {
		return 0
	}
	for _, arrival := range arrivals {
		if arrival < half {
			earlier++
		} else {
			later[earlier/stretch]++
		}
	}
	slices.Sort(later)
	busiest := 0
	for _, n := range later[len(later)-len(later)/10:] {
		busiest += n
	}
	return float64(busiest) / float64(len(arrivals)-half)
}

func numeric(rows []Row) bool {
	return slices.ContainsFunc(rows, func(r Row) bool { return len(r.Key) != len(rows[0].Key) }) &&
		!slices.ContainsFunc(rows, func(r Row) bool { return len(bytes.Trim(r.Key, "-.0123456789")) > 0 })
}

// Findings puts the pattern into sentences.
func (p Pattern) Findings() []string {
	var found []string
	add := func(format string, args ...any) { found = append(found, fmt.Sprintf(format, args...)) }
	for i, f := range []Fronts{p.Rising, p.Falling} {
		switch direction := []string{"ascending", "descending"}[i]; {
		case f.Share < notable:
		case f.AtOnce < 1.5:
			add("%s of the keys arrive in %s order, one run at a time.", draw.Percent(f.Share), direction)
		default:
			add("%s of the keys arrive in %s series, about %s at once, as time series do.", draw.Percent(f.Share), direction, draw.Number(roughly(f.AtOnce)))
		}
	}
	if p.Crowding >= crowded && p.Rising.Share+p.Falling.Share < 0.5 {
		add("The keys crowd: %s of the later half land among a tenth of the earlier half.", draw.Percent(p.Crowding))
	}
	if found == nil {
		add("The keys show no pattern: new ones land evenly among the old, as hashes and random IDs do.")
	}
	if repeats := 1 - float64(p.Keys)/float64(p.Rows); repeats >= notable {
		add("%s of the rows overwrite an earlier key. If each is a record of its own, pass --unique.", draw.Percent(repeats))
	}
	if p.Numeric {
		add("The keys are numbers, and were ordered as text. To order them by value, give --key a type: :int or :float.")
	}
	return found
}

// roughly keeps two digits of x.
func roughly(x float64) int {
	unit := math.Pow(10, max(0, math.Floor(math.Log10(x))-1))
	return int(math.Round(x/unit) * unit)
}
