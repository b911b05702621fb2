package wal

import "github.com/lladb/db/internal/format"

// The sizes that tests aim at.
const FrameSize, WindowUnit, DirectWrite = frameSize, windowUnit, directWrite

// Start returns a file with no frames.
func Start(id ID) []byte { return id.header().Encode() }

// AppendFrame appends a frame with any numbers at all to a log that starts with h.
func AppendFrame(log []byte, h ID, seq, durable uint64, payload []byte) []byte {
	f := frame{format.Checksum(0, payload), uint32(len(payload)), seq, durable}
	return append(f.append(log, tagOf(h), int64(len(log))), payload...)
}

// Repair returns a copy of log in which all that starts like a frame has the right checksums.
func Repair(log []byte, h ID) []byte {
	log, tag := append([]byte(nil), log...), tagOf(h)
	for off := len(log) - frameSize; off >= format.HeaderSize; off-- {
		if b := log[off:]; le.Uint32(b) == tag {
			if n := le.Uint32(b[12:]); int64(n) <= int64(len(b)-frameSize) {
				le.PutUint32(b[8:], format.Checksum(0, b[frameSize:][:n]))
			}
			le.PutUint32(b[4:], headerSum(b, int64(off)))
		}
	}
	return log
}
