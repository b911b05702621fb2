package memtable

// Deltas say how a layer changes the number of keys at one time. Points[i] is the net
// number that its first i records add, and Spans[i] the number that its first i deleted
// spans remove.
type Deltas struct {
	Now    int64
	Points []int32
	Spans  []int64
	// Guesses tells apart deltas that made different guesses at damaged pages.
	Guesses int64
	// First is the deltas that were worked out by lookups: these, or those they came from.
	First  *Deltas
	lapses []lapse // in order of index; only First has them
}

// lapse is a part of Points that ends at a deadline.
type lapse struct {
	deadline     int64
	index, count int32
}

// Add counts keys for the i'th record, which is the last so far, until a deadline or 0.
func (d *Deltas) Add(i int, count int32, deadline int64) {
	if d.Points[i+1] += count; deadline != 0 {
		d.lapses = append(d.lapses, lapse{deadline, int32(i), count})
	}
}

// At returns the Points of d, which is its own First, at a time that is no earlier.
func (d *Deltas) At(now int64) *Deltas {
	later := &Deltas{Now: now, Points: d.Points, First: d}
	if len(d.lapses) == 0 {
		return later
	}
	later.Points = make([]int32, len(d.Points))
	lapses, lapsed := d.lapses, int32(0)
	for i, n := range d.Points {
		for ; len(lapses) > 0 && int(lapses[0].index) < i; lapses = lapses[1:] {
			if lapses[0].deadline <= now {
				lapsed += lapses[0].count
			}
		}
		later.Points[i] = n - lapsed
	}
	return later
}
