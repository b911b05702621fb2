package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestRecordsSurviveEncoding(t *testing.T) {
	// The lengths lie on both sides of each step in a uvarint's size.
	for _, k := range []int{0, 1, 127, 128, MaxKey} {
		for _, v := range []int{0, 1, 127, 128, 16383, 16384} {
			key, value := bytes.Repeat([]byte{'k'}, k), bytes.Repeat([]byte{'v'}, v)
			b := Append(nil, Put, key, value)
			r := First(append(slices.Clip(b), "next"...))
			if len(r) != Size(k, v) || cap(r) != len(b) || r.Kind() != Put || !bytes.Equal(r.Key(), key) || !bytes.Equal(r.Value(), value) {
				t.Errorf("a key of %d and a value of %d bytes came back as %.20q", k, v, r)
			}
			for _, n := range []int{0, 1, 2, len(b) / 2, len(b) - 1} {
				if First(b[:n]) != nil {
					t.Errorf("%d of a record's %d bytes pass for a record", n, len(b))
				}
			}
		}
	}
}

func TestRef(t *testing.T) {
	ref := Ref{Offset: 1 << 40, Length: MaxValue, Sum: 0xfeedface}
	if r := First(AppendLarge(nil, []byte("key"), ref)); r.Kind() != Large || string(r.Key()) != "key" || r.Ref() != ref {
		t.Errorf("%+v came back as %q", ref, r)
	}
	if got := First(Append(nil, Put, nil, bytes.Repeat([]byte{1}, RefSize))).Ref(); got != (Ref{}) {
		t.Errorf("a Put has the reference %+v", got)
	}
}

func TestValidBatch(t *testing.T) {
	a, b := []byte("a"), []byte("b")
	good := slices.Concat(Append(nil, Put, nil, nil), Append(nil, Delete, a, nil), Append(nil, DeleteRange, a, b), Append(nil, DeleteFrom, nil, nil))
	if !ValidBatch(good) || !ValidBatch(nil) || !ValidBatch(AppendClock(nil, 1)) {
		t.Error("a good batch is refused")
	}
	for name, tail := range map[string][]byte{
		"zeros":            make([]byte, 3),
		"half a record":    Append(nil, Put, a, b)[:4],
		"an unknown kind":  Append(nil, Clock+1, a, b),
		"a short deadline": Append(nil, Expiring, a, b),
		"a clock":          AppendClock(nil, 1),
		"a Large":          AppendLarge(nil, a, Ref{}),
		"an empty range":   Append(nil, DeleteRange, a, a),
		"a reversed range": Append(nil, DeleteRange, b, a),
		"an empty end":     Append(nil, DeleteRange, nil, nil),
		"a long key":       Append(nil, Put, make([]byte, MaxKey+2), nil),
		"a length of 2^63": binary.AppendUvarint([]byte{byte(Put), 0}, 1<<63),
	} {
		if ValidBatch(slices.Concat(good, tail)) {
			t.Errorf("a batch with %s passes", name)
		}
	}
}

func TestHintsFollowKeyOrder(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	key := func() []byte {
		k := make([]byte, rng.IntN(14))
		for i := range k {
			k[i] = "\x00\x00\x00\xff"[rng.IntN(4)]
		}
		return k
	}
	for range 5000 {
		a, b := key(), key()
		n := Shared(a, b)
		if !bytes.Equal(a[:n], b[:n]) || n < min(len(a), len(b)) && a[n] == b[n] {
			t.Fatalf("%q and %q do not share exactly %d bytes", a, b, n)
		}
		skip := rng.IntN(n + 1)
		if got, want := Hint(a, skip), binary.BigEndian.Uint64(slices.Concat(a[skip:], make([]byte, 8))); got != want {
			t.Fatalf("Hint(%q, %d) = %x, want %x", a, skip, got, want)
		}
		if Hint(a, skip) < Hint(b, skip) && bytes.Compare(a, b) >= 0 {
			t.Fatalf("%q has a smaller hint than %q", a, b)
		}
	}
}

// points is how many one-byte keys the span tests use, so that a set of them is a bit mask.
const points = 24

func randomSpan(rng *rand.Rand) Span {
	start := rng.IntN(points - 5)
	if rng.IntN(12) == 0 {
		return Span{Start: []byte{byte(start)}}
	}
	return Span{[]byte{byte(start)}, []byte{byte(start + 1 + rng.IntN(4))}}
}

func mask(spans ...Span) (m uint32) {
	for _, s := range spans {
		for p := range byte(points) {
			if s.Start[0] <= p && (s.End == nil || p < s.End[0]) {
				m |= 1 << p
			}
		}
	}
	return m
}

func TestSpansAgainstSetsOfKeys(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	for range 2000 {
		var halves [2]Spans
		var want uint32
		for range rng.IntN(8) {
			s, i := randomSpan(rng), rng.IntN(2)
			halves[i], want = halves[i].Union(Spans{s}), want|mask(s)
		}
		all, probe := halves[0].Union(halves[1]), randomSpan(rng)
		for p := range byte(points) {
			if all.Holds([]byte{p}) != (want>>p&1 == 1) {
				t.Fatalf("%v is wrong about key %d", all, p)
			}
		}
		overlapping := 0
		for i, s := range all {
			if i > 0 && (all[i-1].End == nil || bytes.Compare(all[i-1].End, s.Start) >= 0) {
				t.Fatalf("the spans of %v touch", all)
			}
			both := mask(s) & mask(probe)
			if clip := s.Clip(probe); mask(clip) != both || clip.Empty() != (both == 0) || s.Covers(probe) != (both == mask(probe)) {
				t.Fatalf("Clip, Empty or Covers is wrong for %v and %v", s, probe)
			}
			if both != 0 {
				overlapping++
			}
		}
		before, rest := fmt.Sprint(all), all.Without(probe)
		if mask(rest...) != want&^mask(probe) || fmt.Sprint(all) != before || slices.ContainsFunc(rest, Span.Empty) ||
			!slices.IsSortedFunc(rest, func(a, b Span) int { return bytes.Compare(a.Start, b.Start) }) {
			t.Fatalf("%s without %v is %v", before, probe, rest)
		}
		if got := all.Within(probe); len(got) != overlapping || mask(got...)&mask(probe) != want&mask(probe) {
			t.Fatalf("%v within %v is %v", all, probe, got)
		}
	}
}
