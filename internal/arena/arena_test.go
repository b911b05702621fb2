package arena

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestSlicesLastUntilReset(t *testing.T) {
	var a Arena
	r := rand.New(rand.NewPCG(1, 0))
	for range 4 {
		var got, want [][]byte
		for i := range 300 {
			b := bytes.Repeat([]byte{byte(i)}, r.IntN(1<<r.IntN(19)))
			if want = append(want, b); i%2 == 0 {
				got = append(got, a.Copy(b))
			} else {
				got = append(got, a.Keep(append(a.Room(len(b)+r.IntN(100)), b...)))
			}
			_ = append(got[r.IntN(len(got))], 0xff) // must not reach a neighbour
		}
		for i := range got {
			if !bytes.Equal(got[i], want[i]) {
				t.Fatalf("slice %d, of %d bytes, was overwritten", i, len(want[i]))
			}
		}
		a.Reset()
	}
}

func TestCopyOfNothingIsNotNil(t *testing.T) {
	if new(Arena).Copy(nil) == nil {
		t.Error("got nil, which stands for no bound")
	}
}

func TestResetReusesTheMemory(t *testing.T) {
	var a Arena
	b := make([]byte, 1000)
	if n := testing.AllocsPerRun(3, func() {
		for range 1000 {
			a.Copy(b)
		}
		a.Reset()
	}); n > 0 {
		t.Errorf("%g allocations after the first round", n)
	}
}
