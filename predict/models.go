package predict

// A model adds weight times its forecast to gaps, which has one more element than
// s has records.
type model func(s sample, weight float32, gaps []float32)

// models are the candidates besides the even spread.
var models = func() []model {
	ms := []model{
		func(_ sample, weight float32, gaps []float32) { gaps[0] += weight },
		func(_ sample, weight float32, gaps []float32) { gaps[len(gaps)-1] += weight },
		recent(memories[1]),
		recent(memories[2]),
	}
	for _, step := range []int{1, -1} {
		for _, m := range memories {
			ms = append(ms, fronts(m, step, strictLevels))
		}
		ms = append(ms, fronts(memories[1], step, looseLevels), fronts(memories[2], step, looseLevels))
	}
	return ms
}()

// recent is the CDF of recent keys: keys will land near those that lately did.
func recent(m *memory) model {
	// Each record's weight is shared among the gaps of its block, to damp noise.
	const block = 16
	return func(s sample, weight float32, gaps []float32) {
		weight /= s.total(m)
		for lo := 0; lo < len(s.level); lo += block {
			hi := min(lo+block, len(s.level))
			var sum float32
			for _, l := range s.level[lo:hi] {
				sum += m[(l-s.newest)%levels]
			}
			sum *= weight / float32(hi-lo+1)
			for i := lo; i <= hi; i++ {
				gaps[i] += sum
			}
		}
	}
}

const (
	// Stored ages are rounded, so records this close in age count as in order.
	ageSlack = 1.04
	// A front goes on past records up to this many levels older than its newest, and
	// a loose one further. Without the first, the back-test would forgive old records
	// a disorder that the forecast holds against new ones.
	strictLevels, looseLevels = levels / 32, levels / 8
)

// fronts finds stretches of records that get newer in one direction (step is 1 or
// -1), and expects each to go on from its head at the pace it has had. slack lets
// a front hold together when its keys arrive somewhat out of order.
func fronts(m *memory, step int, slack uint16) model {
	return func(s sample, weight float32, gaps []float32) {
		weight /= s.total(m)
		n := len(s.level)
		i, past := 0, 1 // record i's gap in the direction of travel is i+past
		if step < 0 {
			i, past = n-1, 0
		}
		var pace float32
		newest := uint16(levels)
		for range n - 1 {
			pace += m[(s.level[i]-s.newest)%levels]
			newest = min(newest, s.level[i])
			next := i + step
			if s.ages[next] > s.ages[i]*ageSlack && s.level[next] > newest+slack {
				gaps[i+past] += weight * pace
				pace, newest = 0, levels
			}
			i = next
		}
		gaps[i+past] += weight * (pace + m[(s.level[i]-s.newest)%levels])
	}
}
