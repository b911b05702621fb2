package db

// Range is the keys from Start up to, but not including, End. A nil bound is no
// bound, so the zero Range is every key. If End is not above Start, it is no key.
type Range struct{ Start, End []byte }

// Prefix returns the range of the keys that start with p.
func Prefix(p []byte) Range {
	r := Range{Start: append([]byte(nil), p...)}
	for i := len(p) - 1; i >= 0; i-- {
		if p[i] != 0xff {
			r.End = append(append(r.End, p[:i]...), p[i]+1)
			break
		}
	}
	return r
}
