package advise

import (
	"strings"
	"testing"
)

func TestVerdict(t *testing.T) {
	for _, c := range []struct {
		learned, even Cost
		rows          int
		want          string
	}{
		{Cost{1, 2, 1}, Cost{4, 2, 1}, 100, "help: the store rewrites 75% less"},
		{Cost{0.8, 3, 1}, Cost{1, 2, 1}, RoughRows, "on by default. With them it takes 50% more space"},
		{Cost{0.8, 2, 1}, Cost{1, 2, 1}, 100, "so few rows"},
		{Cost{0.95, 2, 1}, Cost{1, 2, 1}, RoughRows, "about as much"},
		{Cost{1.2, 2, 1}, Cost{1, 2, 1}, RoughRows, "hurt"},
		{Cost{0, 1, 1}, Cost{0.01, 1, 1}, RoughRows, "written about once"},
	} {
		helps, got := Verdict(c.learned, c.even, c.rows)
		if !strings.Contains(got, c.want) || helps != strings.HasPrefix(got, "Predictions help") {
			t.Errorf("%+v: %v, %s", c, helps, got)
		}
	}
}
