package plan

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestSeparatorIsShortAndLiesBetween(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	key := func() []byte { // of few bytes, so that keys extend one another
		b := make([]byte, rng.IntN(5))
		for i := range b {
			b[i] = "\x00\x01a\xff"[rng.IntN(4)]
		}
		return b
	}
	for range 5000 {
		left, right := key(), key()
		if bytes.Compare(left, right) >= 0 {
			continue
		}
		low, high := Separator(left, right, true), Separator(left, right, false)
		if bytes.Compare(left, low) >= 0 || bytes.Compare(low, high) > 0 || bytes.Compare(high, right) > 0 {
			t.Fatalf("%q and %q are separated by %q or %q", left, right, low, high)
		}
		if len(low) != len(high) || !bytes.HasPrefix(left, high[:len(high)-1]) {
			t.Fatalf("something shorter than %q or %q separates %q and %q", low, high, left, right)
		}
	}
	left, right := []byte("dev1/99"), []byte("dev7/00")
	if low, high := Separator(left, right, true), Separator(left, right, false); string(low) != "dev2" || string(high) != "dev7" {
		t.Errorf("got %q and %q", low, high)
	}
}
