package main

import (
	"strings"
	"testing"
)

func TestBothSurvivorsHaveBothWrites(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for two elections")
	}
	var out strings.Builder
	if err := run(&out, onLoopback); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"has first: written with three nodes", "has second: written with two"} {
		if strings.Count(out.String(), want) != 2 {
			t.Errorf("want %q twice in:\n%s", want, &out)
		}
	}
}
