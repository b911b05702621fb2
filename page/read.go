package page

import "slices"

// minV2 is the least first byte of a record of format version 2.
const minV2 = 1 << 6

func sized(n int) Record { return Record{ageAndSize: uint64(n) << 32} }

// fields are the header of a record that is no twin.
type fields struct {
	back, shared  int
	suffix, value int // lengths
}

// parse reads the header at off, and returns where the suffix starts, or 0 for a twin or bad bytes.
func parse(p []byte, off int) (f fields, start int) {
	if off < 0 || len(p)-off < formSize[whole] || p[off] < minV2 {
		return fields{}, 0
	}
	switch b := p[off:]; b[0] >> 4 & 3 {
	case whole:
		f, start = fields{0, 0, int(b[2]), int(b[3])}, off+4
	case based:
		if len(b) >= 7 {
			f, start = fields{int(le.Uint16(b[2:])), int(b[4]), int(b[5]), int(b[6])}, off+7
		}
	case long:
		if len(b) >= 10 {
			w := le.Uint64(b[2:])
			f, start = fields{int(uint16(w)), int(uint16(w >> 16)), int(uint16(w >> 32)), int(w >> 48)}, off+10
		}
	}
	if start+f.suffix > len(p) || f.shared+f.suffix > MaxKey || f.back == 0 && f.shared > 0 {
		return fields{}, 0
	}
	return f, start
}

// baseKey returns the key of the base at off in two pieces, and the length of its value or -1.
func baseKey(p []byte, off int) (head, tail []byte, value int) {
	f, start := parse(p, off)
	if start == 0 {
		return nil, nil, -1
	}
	if f.back > 0 {
		root, at := parse(p, off-f.back)
		if at == 0 || root.back > 0 || root.suffix < f.shared {
			return nil, nil, -1
		}
		head = p[at : at+f.shared]
	}
	return head, p[start : start+f.suffix], f.value
}

// followed reports whether a record of p can end at end.
//
// The byte after a record is never zero. Testing it costs nothing, and catches a
// record whose end was zeroed after the page was verified, as by truncation.
func followed(p []byte, end int) bool { return end < len(p) && p[end] != 0 }

// Reader decodes the records of a page, in any order. The zero value is ready for Reset.
type Reader struct {
	p   []byte
	end int // of the last record read

	// The last key that had a base. Its first valid bytes are also the base's.
	key                        []byte
	base, valid                int
	baseKeyBytes, baseValBytes int
}

// Reset makes r read the page p.
func (r *Reader) Reset(p []byte) { r.p, r.base = p, -1 }

// At returns the record at an offset, or the zero Record if the bytes there are none.
// Its key lasts until r's next call, and its value as long as the page.
func (r *Reader) At(off int) Record {
	p := r.p
	if off < 0 || len(p)-off < 4 {
		return Record{}
	}
	b := p[off:]
	if b[0] < minV2 || b[0]>>4&3 != whole {
		return r.assemble(off)
	}
	value := 4 + int(b[2])
	end := value + int(b[3])
	if r.end = off + end; !followed(b, end) {
		return Record{}
	}
	return Record{&b[4], &b[value], uint64(b[3]) | uint64(b[2])<<keyShift | uint64(b[0]>>6)<<kindShift, uint64(end) << 32}
}

// assemble is At for a record of any form but whole.
func (r *Reader) assemble(off int) Record {
	p, b := r.p, r.p[off:off+4]
	kind, f, start := Kind(b[0]>>6), fields{}, off+4
	switch {
	case kind == 0:
		rec, n := recordV1(p[off:])
		r.end = off + n
		return rec
	case b[0]>>4&3 == twin:
		f.back, f.suffix = int(b[2]), int(b[3])
		if base := off - f.back; (base != r.base || base < 0) && !r.rebase(base) {
			return Record{}
		}
		f.shared, f.value = r.baseKeyBytes-f.suffix, r.baseValBytes
	default:
		if f, start = parse(p, off); start == 0 {
			return Record{}
		}
	}
	value := start + f.suffix
	if r.end = value + f.value; !followed(p, r.end) {
		return Record{}
	}
	key := p[start:value]
	if f.shared != 0 {
		base := off - f.back
		if (base != r.base || base < 0 || f.shared > r.valid) && !r.rebase(base) || uint(f.shared) > uint(r.valid) {
			return Record{}
		}
		r.key, r.valid = append(r.key[:f.shared], key...), f.shared
		key = r.key
	}
	return sized(r.end-off).With(kind, key, p[value:r.end])
}

// rebase puts the key of the base at off in r.key.
func (r *Reader) rebase(off int) bool {
	head, tail, value := baseKey(r.p, off)
	if r.base = -1; value < 0 {
		return false
	}
	r.key = append(append(slices.Grow(r.key[:0], 64), head...), tail...)
	r.base, r.valid, r.baseKeyBytes, r.baseValBytes = off, len(r.key), len(r.key), value
	return true
}

// Match is [Reader.At] for one who knows which key to expect. It copies nothing, and leaves
// the record's key out. If the record there has another key, it returns the zero Record.
func Match(p []byte, off int, key []byte) (Record, error) {
	if off < 0 || len(p)-off < 4 {
		return Record{}, ErrMalformed
	}
	b := p[off:]
	if b[0] < minV2 {
		r, n := recordV1(b)
		if n == 0 {
			return Record{}, ErrMalformed
		} else if string(r.Key()) != string(key) {
			return Record{}, nil
		}
		return r.With(r.Kind(), nil, r.Value()), nil
	}
	var head, tail []byte
	f, start := parse(p, off)
	if b[0]>>4&3 == twin {
		head, tail, f.value = baseKey(p, off-int(b[2]))
		f.suffix, f.shared, start = int(b[3]), len(head)+len(tail)-int(b[3]), off+4
	} else if f.back > 0 {
		head, tail, _ = baseKey(p, off-f.back)
	}
	value := start + f.suffix
	if start == 0 || f.value < 0 || uint(f.shared) > uint(len(head)+len(tail)) || !followed(p, value+f.value) {
		return Record{}, ErrMalformed
	}
	n := min(len(head), f.shared)
	if len(key) != f.shared+f.suffix || string(key[f.shared:]) != string(p[start:value]) ||
		string(key[:n]) != string(head[:n]) || string(key[n:f.shared]) != string(tail[:f.shared-n]) {
		return Record{}, nil
	}
	return sized(value+f.value-off).With(Kind(b[0]>>6), nil, p[value:value+f.value]), nil
}
