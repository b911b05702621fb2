package record

import (
	"bytes"
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestKeysAreDistinct(t *testing.T) {
	const n = 20_000
	for shape, keys := range []Keys{
		Random, Ascending, Descending, Series, SeriesDescending, SeriesText, SeriesLate,
		ZipfTime, HotSpot(n), Bait(n), Turncoat(n), UUIDv7, Paths, Prefixed(Series),
	} {
		seen := map[string]bool{}
		for i := range n {
			seen[string(keys(nil, i))] = true
		}
		if len(seen) != n {
			t.Errorf("shape %d gives %d distinct keys of %d", shape, len(seen), n)
		}
	}
}

func TestEveryByteOfAValueIsChecked(t *testing.T) {
	key := Random(nil, 1)
	value := AppendValue(nil, key, 7)
	if version, err := Version(key, value); version != 7 || err != nil {
		t.Fatalf("got version %d, %v", version, err)
	}
	for i := range value {
		damaged := bytes.Clone(value)
		damaged[i]++
		if _, err := Version(key, damaged); err == nil {
			t.Errorf("damage to byte %d went unseen", i)
		}
	}
}

func TestTracesKeepTheirOrder(t *testing.T) {
	for text, want := range map[string][]int{
		"10\n-3\n9\n-3\n":        {1, 3, 2, 0},
		"0.5\r\n-2\r\n-10.5\r\n": {2, 1, 0},
		"a b\n\na\n10\n9":        {2, 3, 1, 0},
	} {
		path := filepath.Join(t.TempDir(), "trace.txt")
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		keys, n, err := ReadTrace(path)
		if err != nil || n != len(want) {
			t.Fatalf("%q: %d rows, %v", text, n, err)
		}
		if !slices.IsSortedFunc(want, func(a, b int) int { return cmp.Or(bytes.Compare(keys(nil, a), keys(nil, b)), -1) }) {
			t.Errorf("%q: the rows do not sort as %v", text, want)
		}
	}
}
