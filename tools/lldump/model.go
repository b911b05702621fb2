package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/inspect"
)

// shownFronts is how many of an array's fronts model lists.
const shownFronts = 10

type modelJSON struct {
	Array     uint64        `json:"array"`
	BackTest  *backTestJSON `json:"back_test"`
	EvenShare float64       `json:"even_share"`
	Fronts    []frontJSON   `json:"fronts"`
}

type backTestJSON struct {
	Hidden    int       `json:"hidden_records"`
	Hit       float64   `json:"hit"`
	EvenHit   float64   `json:"even_hit"`
	Error     float64   `json:"cdf_error"`
	EvenError float64   `json:"even_cdf_error"`
	Predicted []float64 `json:"predicted_cdf"`
	Actual    []float64 `json:"actual_cdf"`
}

type frontJSON struct {
	After json.RawMessage `json:"after"`
	Share float64         `json:"share"`
}

func newModelCommand() *cobra.Command {
	var v arrayVerb
	return v.command(&cobra.Command{
		Use:   "model DIR",
		Short: "Test the model on the stored keys, and show what it expects",
		Long: `Test the default model on each array: hide the newest quarter of the records,
predict from the rest, and compare. Each figure stands beside an even spread's.

  hit        the share of the hidden bytes that was predicted to the right page
  CDF error  the mean distance between the predicted CDF and the actual one
  aimed      the share of the coming keys that the model now puts somewhere in
             particular; it spreads the rest evenly

With --array it lists the gaps where the model now expects the most keys.`,
		Example: `  lldump model ./store
  lldump model ./store --array 7`,
	}, v.showModel)
}

// eachSample reads the arrays one at a time, and returns the damage that it stepped over.
func (v *arrayVerb) eachSample(cmd *cobra.Command, visit func(i int, s *inspect.Sample)) (damage []*format.Damage, _ error) {
	var total int64
	for _, a := range v.arrays {
		total += a.Used
	}
	meter := startProgress(cmd.ErrOrStderr(), cmd.Name(), total)
	defer meter.stop()
	for i, a := range v.arrays {
		sample, more, err := a.Sample(cmd.Context())
		if err != nil {
			return nil, err
		}
		visit(i, sample)
		damage = append(damage, more...)
		meter.done.Add(a.Used)
	}
	return damage, nil
}

func (v *arrayVerb) showModel(cmd *cobra.Command) error {
	out, list := &v.out, []modelJSON{}
	rows := []string{"array\thidden\thit\t(even)\tCDF error\t(even)\taimed\tfrom"}
	var frontRows []string
	damage, err := v.eachSample(cmd, func(i int, s *inspect.Sample) {
		a, tested := v.arrays[i], "-\t-\t-\t-\t-"
		even, fronts := s.Expect(predict.Default(), shownFronts)
		m := modelJSON{Array: a.Number, EvenShare: even, Fronts: []frontJSON{}}
		if t := s.BackTest(predict.Default()); t != nil {
			m.BackTest = &backTestJSON{t.Hidden, t.Model.Hit, t.Even.Hit, t.Model.Error, t.Even.Error, t.Predicted, t.Actual}
			tested = fmt.Sprintf("%s\t%s\t%s\t%.1f%%\t%.1f%%", draw.Number(t.Hidden), draw.Percent(t.Model.Hit), draw.Percent(t.Even.Hit), 100*t.Model.Error, 100*t.Even.Error)
		}
		for _, f := range fronts {
			where := "below the first key"
			if f.After != nil {
				where = "after " + out.shortKey(f.After)
			}
			m.Fronts, frontRows = append(m.Fronts, frontJSON{out.jsonKey(f.After), f.Share}), append(frontRows, "  "+draw.Percent(f.Share)+"\t"+where)
		}
		list, rows = append(list, m), append(rows, fmt.Sprintf("%d\t%s\t%s\t%s", a.Number, tested, draw.Percent(1-even), out.from(a.Span.Start)))
	})
	if err != nil {
		return err
	}
	missed := float64(v.store.Counters.MissedBytes) / float64(max(1, v.store.Counters.PlacedBytes))
	if out.json {
		out.emit(struct {
			Missed float64      `json:"prediction_error"`
			Arrays []modelJSON  `json:"arrays"`
			Damage []damageJSON `json:"damage"`
		}{missed, list, out.jsonDamage(damage)})
		return damaged(v.dir, damage)
	}
	out.table(rows)
	if len(v.arrays) == 1 && len(frontRows) > 0 {
		out.printf("\nthe model now expects\n")
		out.table(frontRows)
	}
	out.printf("\nin the store's life, %s of the flushed bytes found no room where they belonged\n", draw.Percent(missed))
	return damaged(v.dir, damage)
}
