package inspect

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"slices"
	"sort"

	"github.com/lladb/db/internal/arena"
	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/pagedir"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/page"
	"github.com/lladb/db/predict"
)

const (
	// A back-test hides this share of an array's records, the newest.
	hiddenShare = 0.25
	// With fewer records than this on either side, it would measure noise.
	minTested = 8
	// cdfSteps is how many steps along the older keys a CDF is given at.
	cdfSteps = 256
	// Hits are counted by stretches of older records that fill this share of a page,
	// about what a page holds when its epoch begins.
	stretchShare = 0.25
)

// Sample is the live records of an array, without their values. The store keeps no
// model but their ages.
type Sample struct {
	ages     []float32
	costs    []int32
	keys     []byte
	ends     []int // of each key in keys
	pageSize int
}

// Sample reads a's pages and inbox. It leaves out those that are damaged, and returns their damage.
func (a *Array) Sample(ctx context.Context) (s *Sample, damage []*format.Damage, err error) {
	s = &Sample{pageSize: a.PageSize}
	var keys arena.Arena
	newest := func(p *Page) (records []page.Record) {
		b, failure := a.Read(nil, p)
		if failure == nil {
			records, failure = pagedir.AppendNewest(nil, &keys, b, a.store.Clock)
		}
		found, rest := Damages(failure)
		damage, err = append(damage, found...), cmp.Or(err, rest, ctx.Err())
		return records
	}
	queued := newest(&a.Inbox)
	for i := 0; i < len(a.Pages) && err == nil; i++ {
		p := &a.Pages[i]
		if p.Open {
			continue
		}
		n := sort.Search(len(queued), func(i int) bool { return !record.Below(queued[i].Key(), p.Span.End) })
		items := slices.Concat(queued[:n], newest(p))
		slices.SortStableFunc(items, func(a, b page.Record) int { return bytes.Compare(a.Key(), b.Key()) })
		items, queued = slices.CompactFunc(items, func(a, b page.Record) bool { return bytes.Equal(a.Key(), b.Key()) }), queued[n:]
		for _, it := range array.DropDead(items, a.store.Now) {
			s.keys = append(s.keys, it.Key()...)
			s.ages, s.costs, s.ends = append(s.ages, it.Age()), append(s.costs, int32(it.Size())), append(s.ends, len(s.keys))
		}
	}
	return s, damage, err
}

func (s *Sample) key(i int) []byte {
	if i == 0 {
		return s.keys[:s.ends[0]:s.ends[0]]
	}
	return s.keys[s.ends[i-1]:s.ends[i]:s.ends[i]]
}

// forecast returns the share of coming keys that p puts in each gap of h, and the
// share that it leaves to be spread evenly.
func forecast(p predict.Predictor, h predict.History) (gaps []float64, even float64) {
	shares := make([]float32, len(h.Ages)+1)
	p.Predict(h, shares)
	var sum float64
	for _, share := range shares {
		sum += float64(share)
	}
	gaps = make([]float64, len(shares))
	for i, share := range shares {
		gaps[i] = float64(share) / max(1, sum)
	}
	return gaps, max(0, 1-sum)
}

// Score is how well a forecast did.
type Score struct {
	// Error is the mean distance between its CDF and the actual one.
	Error float64
	// Hit is the share of the hidden bytes that it had put in the right stretch of
	// keys, a stretch being what one page might hold.
	Hit float64
}

// BackTest compares where an array's newest records were expected, given the
// older ones, with where they lie.
type BackTest struct {
	Hidden      int   // records
	HiddenBytes int64 // their cost
	// Predicted and Actual are CDFs, at even steps along the older keys, from 0 to 1.
	Predicted, Actual []float64
	Model, Even       Score
}

// BackTest tests p. It returns nil if too few records differ in age.
func (s *Sample) BackTest(p predict.Predictor) *BackTest {
	if len(s.ages) < 2*minTested {
		return nil
	}
	sorted := slices.Clone(s.ages)
	slices.Sort(sorted)
	cutoff := sorted[int(hiddenShare*float64(len(sorted)))]
	t := new(BackTest)
	var older []int
	var ages []float32
	actual := []float64{0}
	for i, age := range s.ages {
		if age >= cutoff {
			older, ages, actual = append(older, i), append(ages, age), append(actual, 0)
		} else {
			t.Hidden, t.HiddenBytes = t.Hidden+1, t.HiddenBytes+int64(s.costs[i])
			actual[len(older)] += float64(s.costs[i])
		}
	}
	if t.Hidden < minTested {
		return nil
	}
	predicted, rest := forecast(p, predict.History{Ages: ages, Key: func(i int) []byte { return s.key(older[i]) }})
	even := make([]float64, len(actual))
	for i := range actual {
		even[i] = 1 / float64(len(even))
		actual[i], predicted[i] = actual[i]/float64(t.HiddenBytes), predicted[i]+rest*even[i]
	}
	t.Predicted, t.Actual = cdf(predicted), cdf(actual)
	t.Model, t.Even = s.score(older, predicted, actual), s.score(older, even, actual)
	return t
}

func cdf(gaps []float64) []float64 {
	out := make([]float64, min(cdfSteps, len(gaps))+1)
	for i, share := range gaps {
		out[1+int64(i)*int64(len(out)-1)/int64(len(gaps))] += share
	}
	for i := 1; i < len(out); i++ {
		out[i] = min(1, out[i]+out[i-1])
	}
	return out
}

func (s *Sample) score(older []int, predicted, actual []float64) (score Score) {
	var apart, expected, landed, size float64
	for i := range actual {
		apart, expected, landed = apart+predicted[i]-actual[i], expected+predicted[i], landed+actual[i]
		score.Error += math.Abs(apart) / float64(len(actual))
		if i < len(older) {
			size += float64(s.costs[older[i]])
		}
		if size >= stretchShare*float64(s.pageSize) || i == len(older) {
			score.Hit += min(expected, landed)
			expected, landed, size = 0, 0, 0
		}
	}
	return score
}

// Front is a gap where many keys are expected.
type Front struct {
	After []byte // the key before the gap; nil below the first key
	Share float64
}

// Expect returns the share of coming keys that p would spread evenly now, and at
// most limit gaps that get a hundredth or more each, the largest first.
func (s *Sample) Expect(p predict.Predictor, limit int) (even float64, fronts []Front) {
	const least = 0.01
	if len(s.ages) == 0 {
		return 1, nil
	}
	gaps, even := forecast(p, predict.History{Ages: s.ages, Key: s.key})
	for i, share := range gaps {
		if share >= least && i == 0 {
			fronts = append(fronts, Front{nil, share})
		} else if share >= least {
			fronts = append(fronts, Front{append([]byte{}, s.key(i-1)...), share})
		}
	}
	slices.SortStableFunc(fronts, func(a, b Front) int { return cmp.Compare(b.Share, a.Share) })
	return even, fronts[:min(limit, len(fronts))]
}
