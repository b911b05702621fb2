package plan

// hotHorizon is the room for each live byte above which pages count as hot.
const hotHorizon = 1.5 * modelHorizon

// group divides cuts into arrays of at most about target bytes. A gap of at least
// front bytes also ends its array, so that its front can grow without rewriting it,
// and a hot stretch has arrays of its own.
func (f *forecast) group(cuts []Cut, quota, target, front int64) (groups [][]Cut) {
	strong := func(open int) bool { return open > 1 && int64(open)*quota >= front }
	weights, heat := make([]int64, len(cuts)), make([]int64, len(cuts))
	var total int64
	for i, c := range cuts {
		if strong(c.Before) {
			c.Before = 0
		}
		if strong(c.After) {
			c.After = 0
		}
		weights[i] = int64(c.pages())*quota + f.largeBytes(c.Lo, c.Hi)
		heat[i] = int64(c.pages())*quota - hotHorizon*f.costOf(c)
		total += weights[i]
	}
	share := total/((total+target-1)/target) + 1
	start, weight, edges := 0, int64(0), hotEdges(heat, front)
	for i, c := range cuts {
		weight += weights[i]
		if i == len(cuts)-1 || weight >= share || edges[i+1] || strong(c.After) || strong(cuts[i+1].Before) {
			groups, start, weight = append(groups, cuts[start:i+1]), i+1, 0
		}
	}
	return groups
}

// hotEdges marks the first cut of each hot stretch, and the one after its last. A cut's
// heat is its room beyond hotHorizon, and a stretch is hot if that sums to least. There a
// forecast errs by the most bytes, so there an epoch ends first. Set apart, the stretch
// is rebuilt without the many records around it.
func hotEdges(heat []int64, least int64) []bool {
	edges := make([]bool, len(heat)+1)
	// This is the search for the subarray with the greatest sum, which starts again
	// when the sum has fallen to nothing, or far from its peak.
	var sum, peak int64
	lo, hi := 0, 0
	for i, h := range heat {
		if sum += h; sum > peak {
			peak, hi = sum, i+1
		}
		if sum <= 0 || peak-sum > least || i == len(heat)-1 {
			if peak >= least {
				edges[lo], edges[hi] = true, true
			}
			sum, peak, lo = 0, 0, i+1
		}
	}
	return edges
}

func (f *forecast) costOf(c Cut) (n int64) {
	for i := c.Lo; i < c.Hi; i++ {
		n += int64(f.records.At(i).Cost)
	}
	return n
}
