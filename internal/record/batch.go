package record

import "iter"

// All yields the records of a valid batch.
func All(batch []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for rest := batch; len(rest) > 0; {
			r := First(rest)
			if rest = rest[len(r):]; !yield(r) {
				return
			}
		}
	}
}
