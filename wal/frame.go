// Package wal is the framing and group commit of the commit log and the move log.
//
// A log is a file header and then frames. Frames are numbered from 1, on across
// files. Unsynced blocks reach a disk in any order, so a good frame after a bad
// one proves nothing. Each frame therefore names the last one known to be
// durable when it was written, and an empty frame follows each sync to say so. A
// missing frame is damage if any other vouches for it, and a torn tail if not.
package wal

import (
	"encoding/binary"

	"github.com/lladb/db/internal/format"
)

// frameSize is the length of a frame's header: tag, header checksum, payload
// checksum, payload length, number, and the last durable number.
const frameSize = 32

var le = binary.LittleEndian

type frame struct {
	sum, length  uint32
	seq, durable uint64
}

// tagOf returns the bytes that start each frame of a file, by which a reader
// finds frames again after a bad one. It is never zero.
func tagOf(h format.Header) uint32 {
	return uint32((h.Store^h.Number<<8^uint64(h.Kind))*0x9e3779b97f4a7c15>>32) | 0x01010101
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

func parseFrame(b []byte, tag uint32, off int64) (frame, bool) {
	if le.Uint32(b) != tag || le.Uint32(b[4:]) != headerSum(b, off) {
		return frame{}, false
	}
	return frame{le.Uint32(b[8:]), le.Uint32(b[12:]), le.Uint64(b[16:]), le.Uint64(b[24:])}, true
}
