package inspect

import (
	"bufio"
	"encoding/binary"
	"io"
	"iter"
	"slices"

	"github.com/lladb/db/internal/format"
)

// FrameHeader is the length of what precedes a frame's payload.
const FrameHeader = 32

var le = binary.LittleEndian

// Frame is one frame of a log.
type Frame struct {
	Offset  int64
	Seq     uint64
	Durable uint64 // the last frame known to be synced when this one was written
	Length  int    // of the payload; 0 in the mark that follows a sync
	// Payload is nil if it is cut short or fails its checksum. It is valid until
	// the next frame.
	Payload []byte
}

// End returns the offset after f.
func (f Frame) End() int64 { return f.Offset + FrameHeader + int64(f.Length) }

// Frames yields every frame of a log file whose header is good.
//
// Recovery's reader stops at the first gap, and must be told the store's identity
// and the first number. This one needs neither: a frame's header vouches for
// itself, since its checksum covers its tag and its offset.
func Frames(f io.ReaderAt, size int64) iter.Seq2[Frame, error] {
	return func(yield func(Frame, error) bool) {
		off := int64(format.HeaderSize)
		in := bufio.NewReaderSize(io.NewSectionReader(f, off, max(0, size-off)), 64<<10)
		var payload []byte
		for off+FrameHeader <= size {
			head, err := in.Peek(FrameHeader)
			if err != nil {
				yield(Frame{}, err)
				return
			}
			frame, sum, ok := parseFrame(head, off)
			if !ok {
				_, _ = in.Discard(1) // just peeked
				off++
				continue
			}
			if frame.End() > size {
				yield(frame, nil)
				return
			}
			_, _ = in.Discard(FrameHeader)
			payload = slices.Grow(payload[:0], frame.Length+1)[:frame.Length]
			if _, err = io.ReadFull(in, payload); err == nil && format.Checksum(0, payload) == sum {
				frame.Payload = payload
			}
			if !yield(frame, err) || err != nil {
				return
			}
			off = frame.End()
		}
	}
}

func parseFrame(b []byte, off int64) (f Frame, payloadSum uint32, ok bool) {
	const tagBits = 0x01010101 // set in every tag
	tag, length := le.Uint32(b), int32(le.Uint32(b[12:]))
	if tag&tagBits != tagBits || length < 0 || le.Uint32(b[4:]) != format.Checksum(uint32(off)^tag, b[8:]) {
		return Frame{}, 0, false
	}
	return Frame{Offset: off, Seq: le.Uint64(b[16:]), Durable: le.Uint64(b[24:]), Length: int(length)}, le.Uint32(b[8:]), true
}
