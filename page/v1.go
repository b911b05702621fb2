package page

import "github.com/lladb/db/internal/record"

// In format version 1 a run is one block: a header, a byte of each key's hash, a table
// of each record's offset and age, and the records as the commit log has them.
const (
	headerV1 = 14
	entryV1  = 5 // a record's bytes in the two tables
)

// boundsV1 returns where the first record of the run that starts b lies, and where the run ends.
func boundsV1(b []byte) (first, end int) {
	head := le.Uint64(b)
	return headerV1 + entryV1*int(head>>8&0xffffff), int(head >> 32 & 0xffffff)
}

func stampV1(b []byte) uint64 { return le.Uint64(b[6:]) >> 8 }

// ageV1 returns the packed age of b's record i.
func ageV1(b Block, i int) uint32 {
	n := (b.first - b.start - headerV1) / entryV1
	if i >= n {
		return 0
	}
	return le.Uint32(b.p[b.start+headerV1+n+4*i:]) >> 20
}

// recordV1 returns the record that starts b and its length, or the zero Record.
func recordV1(b []byte) (Record, int) {
	key, value, end := record.Bounds(b)
	if end == 0 || end == len(b) || b[end] == 0 || value-key > MaxKey {
		return Record{}, 0
	}
	var kind Kind
	switch was := record.Kind(b[0]); {
	case was == record.Put:
		kind = Plain
	case was == record.Delete:
		kind = Tombstone
	case was == record.Large && end-value == record.RefSize:
		kind = Tail
	default:
		return Record{}, 0
	}
	return sized(end+entryV1).With(kind, b[key:value], b[value:end]), end
}
