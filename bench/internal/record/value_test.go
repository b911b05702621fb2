package record

import "testing"

func TestValuesOfLikeKeysShareNoBytes(t *testing.T) {
	for name, keys := range map[string]Keys{"series": Series, "text": SeriesText, "prefixed": Prefixed(Series), "ascending": Ascending} {
		seen := map[string]bool{}
		for i := range 1000 {
			for rest := AppendValue(nil, keys(nil, i), 0)[12:]; len(rest) > 0; rest = rest[8:] {
				if seen[string(rest[:8])] {
					t.Fatalf("%s: value %d repeats %x", name, i, rest[:8])
				}
				seen[string(rest[:8])] = true
			}
		}
	}
}
