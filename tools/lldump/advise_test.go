package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func TestAdvise(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(int) string { return fmt.Sprintf("%016x", rng.Uint64()) }
	series := func(i int) string {
		return fmt.Sprintf(`{"at":%d,"device":{"id":%d},"load":%f}`, i, rng.IntN(20), rng.Float64())
	}
	for _, c := range []struct {
		row         func(int) string
		flags       []string
		least, most float64
		finding     string
	}{
		{random, nil, 0.9, 1.1, "no pattern"},
		{series, []string{"--key", "device.id:int,at:int"}, 0, 0.3, "ascending series, about 20 at once"},
	} {
		var in, out bytes.Buffer
		for i := range 20_000 {
			fmt.Fprintln(&in, c.row(i))
		}
		must(t, call(t.Context(), &in, &out, append([]string{"advise", "-", "--json"}, c.flags...)...))
		var got advice
		must(t, json.Unmarshal(out.Bytes(), &got))
		ratio := got.Learned / got.Even
		if !(c.least < ratio && ratio < c.most) || got.Helps != (c.most < 1) || !strings.Contains(got.Findings[0], c.finding) || got.EvenSpace <= 0 {
			t.Errorf("a ratio of %.2f, want %v to %v and %q: %s", ratio, c.least, c.most, c.finding, &out)
		}
	}
}

func TestAdviseOnFewRows(t *testing.T) {
	var out bytes.Buffer
	if err := call(t.Context(), strings.NewReader("a\nb\n"), &out, "advise", "-"); !strings.Contains(fmt.Sprint(err), "needs at least 100") {
		t.Errorf("two rows: %v", err)
	}
	must(t, call(t.Context(), strings.NewReader(countingLines("%d", 100)+countingLines("%d", 100)), &out, "advise", "-"))
	for _, want := range []string{"rewritten, with predictions", "50% of the rows overwrite", "were ordered as text"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in:\n%s", want, &out)
		}
	}
}
