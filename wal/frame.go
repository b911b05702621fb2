package wal

import (
	"encoding/binary"
	"math"

	"github.com/lladb/db/internal/format"
)

// frameSize is the length of a frame's header: tag, header checksum, payload
// checksum, payload length, number, and the last durable number.
const frameSize = 32

// maxPayload is the longest payload, whose length fits an int on every system.
const maxPayload = math.MaxInt32

var le = binary.LittleEndian

type frame struct {
	sum, length  uint32
	seq, durable uint64
}

// tagBits are set in every tag, so that no tag has a zero byte.
const tagBits = 0x01010101

// tagOf returns the bytes that start each frame of a file, by which a reader
// finds frames again after a bad one.
func tagOf(id ID) uint32 {
	return uint32((id.Owner^id.Number<<8^uint64(id.Kind))*0x9e3779b97f4a7c15>>32) | tagBits
}

// headerSum binds a header to its offset, so that a value that holds a copy of
// a log is not taken for frames.
func headerSum(b []byte, off int64) uint32 {
	return format.Checksum(uint32(off)^le.Uint32(b), b[8:frameSize])
}

func (f frame) append(dst []byte, tag uint32, off int64) []byte {
	start := len(dst)
	dst = le.AppendUint64(dst, uint64(tag))
	dst = le.AppendUint32(dst, f.sum)
	dst = le.AppendUint32(dst, f.length)
	dst = le.AppendUint64(dst, f.seq)
	dst = le.AppendUint64(dst, f.durable)
	le.PutUint32(dst[start+4:], headerSum(dst[start:], off))
	return dst
}

// anyTag stands for the tag of a file whose ID is not known.
const anyTag = 0

func parseFrame(b []byte, tag uint32, off int64) (frame, bool) {
	got := le.Uint32(b)
	if got&tagBits != tagBits || tag != anyTag && got != tag || le.Uint32(b[4:]) != headerSum(b, off) || le.Uint32(b[12:]) > maxPayload {
		return frame{}, false
	}
	return frame{le.Uint32(b[8:]), le.Uint32(b[12:]), le.Uint64(b[16:]), le.Uint64(b[24:])}, true
}
