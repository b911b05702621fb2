package predict

const (
	// maxDraws is how many hidden records a back-test looks for.
	maxDraws = 512
	// rounds of expectation-maximisation fit the mix.
	rounds = 12
	// A model with less weight than this is noise.
	minWeight = 0.04
)

// Two back-tests are pooled. The long one shows what lasts, and the short one
// notices a change.
var hiddenLevels = [...]uint16{levels / 5, levels / 25}

type mixture struct{}

func (mixture) Predict(h History, gaps []float32) {
	const minRecords = 4
	if len(h.Ages) < minRecords {
		return
	}
	s := rankByAge(h.Ages)
	if !s.patterned() {
		return
	}
	for i, weight := range fit(backTest(s, gaps)) {
		if weight >= minWeight {
			models[i](s, weight, gaps)
		}
	}
}

// backTest returns, for each model and each hidden record, how much likelier the
// model found that record's gap than the even spread did. It leaves scratch zeroed.
func backTest(s sample, scratch []float32) [][]float32 {
	odds := make([][]float32, len(models))
	for _, level := range hiddenLevels {
		rest, landed := s.hide(level, maxDraws)
		if len(rest.level) < 2 {
			continue
		}
		gaps := scratch[:len(rest.level)+1]
		for i, m := range models {
			m(rest, float32(len(gaps)), gaps)
			for _, gap := range landed {
				odds[i] = append(odds[i], gaps[gap])
			}
			clear(gaps)
		}
	}
	return odds
}

// fit returns the weights of the models under which the hidden records are
// likeliest. The even spread has what they leave of 1.
func fit(odds [][]float32) []float32 {
	weights, mixed := make([]float32, len(odds)), make([]float32, len(odds[0]))
	if len(mixed) == 0 {
		return weights
	}
	even := float32(0.5)
	for i := range weights {
		weights[i] = (1 - even) / float32(len(weights))
	}
	for range rounds {
		for j := range mixed {
			mixed[j] = even
		}
		for i, row := range odds {
			for j, o := range row {
				mixed[j] += weights[i] * o
			}
		}
		for j := range mixed {
			mixed[j] = 1 / (mixed[j] * float32(len(mixed)))
		}
		even = 1
		for i, row := range odds {
			var credit float32
			for j, o := range row {
				credit += o * mixed[j]
			}
			// The floor keeps the arithmetic clear of slow, subnormal numbers.
			weights[i] = max(weights[i]*credit, 1e-9)
			even -= weights[i]
		}
		even = max(even, 1e-4)
	}
	return weights
}
