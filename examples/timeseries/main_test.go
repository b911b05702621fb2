package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestRun(t *testing.T) {
	if testing.Short() {
		t.Skip("loads a day of readings twice")
	}
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	const want = `device 7 averaged 26.94 °C over 360 readings from 12:00 to 13:00
page 1000 of 2880:
  08:19:30  24.859 °C
  08:19:40  24.862 °C
  08:19:50  24.865 °C
dropping all before 18:00 left 108000 of 432000 readings
to make room for 8640 kB, the store rewrote %d kB with predictions and %d kB without
`
	var with, without int
	if _, err := fmt.Sscanf(out.String(), want, &with, &without); err != nil {
		t.Fatalf("%v in:\n%s", err, &out)
	}
	if with >= without {
		t.Errorf("predictions saved nothing:\n%s", &out)
	}
}
