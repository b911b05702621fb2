package clock

import (
	"testing"
	"time"
)

func TestClock(t *testing.T) {
	var wall, asked int64
	c := Clock{Wall: func() time.Time { asked++; return time.Unix(wall, 999) }}
	for _, step := range []struct {
		what                 string
		reach                Times
		wall, want, wantAsks int64
	}{
		{"no deadline", Times{}, 100, 0, 0},
		{"a deadline in the past", Times{Latest: 50}, 100, 50, 1},
		{"none ahead", Times{}, 101, 50, 0},
		{"one ahead", Times{Latest: 200}, 102, 102, 1},
		{"a jump back", Times{}, -7, 102, 1},
		{"a recorded reading", Times{Now: 150, Latest: 160}, 103, 150, 1},
		{"a jump far ahead", Times{}, 1e10, 200, 1},
		{"its correction", Times{Latest: 300}, 210, 210, 1},
	} {
		c.Reach(step.reach)
		before := c.Times()
		if wall = step.wall; c.Peek() != step.want || c.Times() != before {
			t.Errorf("%s: Peek gives %d, and turns %v into %v", step.what, c.Peek(), before, c.Times())
		}
		if asked = 0; c.Now() != step.want || asked != step.wantAsks || c.Times().Now != step.want {
			t.Errorf("%s: %v after %d looks at the wall, want %d after %d", step.what, c.Times(), asked, step.want, step.wantAsks)
		}
	}
}
