package host

import (
	"math"
	"testing"
)

func TestHoldNeverLeavesTooLittle(t *testing.T) {
	const gib, slack = 1 << 30, 4 << 20
	for _, c := range []struct{ free, most, othersTake, want int64 }{
		{24 * gib, math.MaxInt64, 0, 21 * gib},
		{24 * gib, gib, 0, gib},
		{2 * gib, math.MaxInt64, 0, 0},
		{7 * gib, math.MaxInt64, holdStep, 2 * gib},
	} {
		free, taken := c.free, int64(0)
		h, err := hold(c.most, func() (int64, error) { return free, nil }, func(n int) (func() error, error) {
			if free-int64(n) < LeftFree {
				t.Errorf("%+v: took %d of %d", c, n, free)
			}
			free, taken = free-int64(n)-c.othersTake, taken+int64(n)
			return func() error { taken -= int64(n); return nil }, nil
		})
		if err != nil || taken > c.want || taken < c.want-slack {
			t.Fatalf("%+v: took %d, %v", c, taken, err)
		}
		if err := h.Release(); err != nil || taken != 0 {
			t.Errorf("%+v: %d bytes are still held, %v", c, taken, err)
		}
	}
}
