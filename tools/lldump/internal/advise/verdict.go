package advise

import (
	"fmt"

	"github.com/lladb/db/tools/lldump/internal/draw"
)

const (
	// A difference under this share is within what the scaling can tell.
	margin = 0.1
	// A store that rewrites less than this for each byte has nothing to save.
	negligible = 0.05
	// RoughRows is how many rows give a store enough pages. With fewer, chance alone can
	// make any difference short of a factor of two.
	RoughRows = 5000
)

// Verdict says whether predictions help, and says so in a sentence.
func Verdict(learned, even Cost, rows int) (helps bool, sentence string) {
	switch {
	case max(learned.Rewritten, even.Rewritten) < negligible:
		sentence = "Predictions make no difference: these records are written about once either way."
	case rows < RoughRows && learned.Rewritten > even.Rewritten/2 && learned.Rewritten < 2*even.Rewritten:
		return false, "Predictions make no difference that so few rows can tell from chance."
	case learned.Rewritten <= (1-margin)*even.Rewritten:
		helps = true
		sentence = fmt.Sprintf("Predictions help: the store rewrites %s less with them. They are on by default.", draw.Percent(1-learned.Rewritten/even.Rewritten))
	case learned.Rewritten > (1+margin)*even.Rewritten:
		sentence = "Predictions hurt: the store rewrites more with them. Set Options.Predictor to predict.Even()."
	default:
		sentence = "Predictions make no difference: the store rewrites about as much either way."
	}
	if even.Space > 0 && learned.Space > (1+margin)*even.Space {
		sentence += fmt.Sprintf(" With them it takes %s more space.", draw.Percent(learned.Space/even.Space-1))
	}
	return helps, sentence
}
