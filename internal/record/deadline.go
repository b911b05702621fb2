package record

import "encoding/binary"

// A deadline is a time in seconds since 1970. A record is due from that second on.
const (
	// DeadlineSize is the length of an encoded deadline.
	DeadlineSize = 5
	// MinDeadline and MaxDeadline bound a deadline. Zero stands for none.
	MinDeadline, MaxDeadline int64 = 1, 1<<(8*DeadlineSize) - 1
)

// AppendDeadline appends a deadline, moved within its bounds.
func AppendDeadline(dst []byte, deadline int64) []byte {
	deadline = min(max(deadline, MinDeadline), MaxDeadline)
	return append(binary.LittleEndian.AppendUint32(dst, uint32(deadline)), byte(deadline>>32))
}

// DeadlineOf returns the deadline that starts b.
func DeadlineOf(b []byte) int64 {
	return max(int64(binary.LittleEndian.Uint32(b))|int64(b[4])<<32, MinDeadline)
}

// AppendExpiring appends an Expiring record to dst.
func AppendExpiring(dst, key, value []byte, deadline int64) []byte {
	dst = append(dst, byte(Expiring))
	dst = binary.AppendUvarint(dst, uint64(len(key)))
	dst = binary.AppendUvarint(dst, uint64(DeadlineSize+len(value)))
	return append(AppendDeadline(append(dst, key...), deadline), value...)
}

// Payload returns the caller's value of a Put or an Expiring record, and its deadline or 0.
func (r Record) Payload() (value []byte, deadline int64) {
	if value = r.Value(); r.Kind() != Expiring {
		return value, 0
	}
	return value[DeadlineSize:], DeadlineOf(value)
}

// Due reports whether a deadline, which may be 0 for none, has come by now.
func Due(deadline, now int64) bool { return deadline != 0 && deadline <= now }
