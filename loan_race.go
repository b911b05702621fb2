//go:build race

package db

import "bytes"

// loan hands the caller copies of an iterator's bytes, and overwrites them at the next
// move. Without that, a key that is wrongly kept stays right as long as its record is
// in a memtable, so the mistake would pass small tests and fail in production.
type loan struct{ lentKey, lentValue []byte }

const overwritten = 0xdb

func (l *loan) key(b []byte) []byte   { return lend(&l.lentKey, b) }
func (l *loan) value(b []byte) []byte { return lend(&l.lentValue, b) }

func lend(lent *[]byte, b []byte) []byte {
	if len(b) == 0 {
		return b
	}
	if *lent == nil {
		*lent = bytes.Clone(b)
	}
	return (*lent)[:len(b):len(b)]
}

// end overwrites what has been lent.
func (l *loan) end() {
	for _, b := range [][]byte{l.lentKey, l.lentValue} {
		for i := range b {
			b[i] = overwritten
		}
	}
	*l = loan{}
}

// keep returns bytes equal to b, which may be lent, that outlast end.
func (*loan) keep(b []byte) []byte { return bytes.Clone(b) }
