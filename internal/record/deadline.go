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

// AppendPut appends a Put, or an Expiring record if deadline is not 0.
func AppendPut(dst, key, value []byte, deadline int64) []byte {
	if deadline == 0 {
		return Append(dst, Put, key, value)
	}
	return AppendExpiring(dst, key, value, deadline)
}

// Deadline returns r's deadline, or 0.
func (r Record) Deadline() int64 {
	if r.Kind() != Expiring {
		return 0
	}
	return DeadlineOf(r.Value())
}

// Live reports whether r, which is of one key, gives that key a value at a time.
func (r Record) Live(now int64) bool { return r.Kind() != Delete && !Due(r.Deadline(), now) }

// AppendClock appends a Clock record.
func AppendClock(dst []byte, now int64) []byte {
	return AppendDeadline(append(dst, byte(Clock), 0, DeadlineSize), now)
}

// ClockOf returns the reading in b if that is exactly one Clock record, and else 0.
func ClockOf(b []byte) int64 {
	if len(b) != 3+DeadlineSize || Kind(b[0]) != Clock || b[1] != 0 || b[2] != DeadlineSize {
		return 0
	}
	return DeadlineOf(b[3:])
}
