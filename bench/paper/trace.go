package main

import (
	"context"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/lladb/db/internal/simulate"
)

// The test sizes are the powers of two between these. The paper stops at 2^17.
const leastPower, mostPower = 10, 17

// trial is a [simulate.Trial] of any type of key.
type trial interface {
	Plans(context.Context) ([]simulate.Plan, error)
	Cost(context.Context, simulate.Plan) (float64, error)
}

// trace is a file of keys in order of arrival.
type trace struct {
	name string
	// power gives the largest test size, 2^power, of which the file holds two.
	power int
	// cut returns the trial that trains on keys [from, at) and inserts [at, to).
	cut func(from, at, to int) trial
}

func readTraces(dir string) ([]trace, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var traces []trace
	for _, entry := range entries {
		name, ok := strings.CutSuffix(entry.Name(), ".txt")
		if !ok {
			continue
		}
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		keys := strings.FieldsFunc(strings.TrimPrefix(string(data), "\ufeff"), func(r rune) bool { return r == '\n' || r == '\r' })
		// Two sizes make the shortest line.
		if least := 4 << leastPower; len(keys) < least {
			return nil, fmt.Errorf("%s has %d keys, and needs at least %d", entry.Name(), len(keys), least)
		}
		traces = append(traces, trace{name, min(bits.Len(uint(len(keys)/2))-1, mostPower), cutter(keys)})
	}
	if len(traces) == 0 {
		return nil, fmt.Errorf("%s holds no .txt file", dir)
	}
	return traces, nil
}

// cutter orders keys as numbers if they all are, and otherwise as strings.
func cutter(keys []string) func(from, at, to int) trial {
	if ints, ok := parseAll(keys, func(s string) (int64, error) { return strconv.ParseInt(s, 10, 64) }); ok {
		return func(from, at, to int) trial { return simulate.Numbers(ints[from:at], ints[at:to]) }
	}
	if floats, ok := parseAll(keys, func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }); ok {
		return func(from, at, to int) trial { return simulate.Numbers(floats[from:at], floats[at:to]) }
	}
	return func(from, at, to int) trial { return simulate.Strings(keys[from:at], keys[at:to]) }
}

func parseAll[N int64 | float64](keys []string, parse func(string) (N, error)) ([]N, bool) {
	numbers := make([]N, len(keys))
	for i, key := range keys {
		var err error
		if numbers[i], err = parse(key); err != nil {
			return nil, false
		}
	}
	return numbers, true
}
