package wal

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/lladb/db/internal/format"
)

// Entry is one frame of a log.
type Entry struct {
	Seq     uint64
	Offset  int64  // of the frame in its file
	Payload []byte // valid only during the call that receives it
}

// Reader replays the files of one log, oldest first.
type Reader struct {
	// Last is the number of the last entry delivered. Set it beforehand to skip
	// the entries up to it.
	Last uint64

	vouched uint64 // the highest number that any frame calls durable
	file    string // with offset, where entry Last+1 was expected
	offset  int64
	payload []byte
}

// Read delivers the entries of one file that continue the sequence without a
// gap. want is the header that the file should have. Call Err after the last file.
func (r *Reader) Read(f io.ReaderAt, size int64, name string, want format.Header, deliver func(Entry) error) error {
	if r.file == "" {
		r.file, r.offset = name, format.HeaderSize
	}
	// A log's header becomes durable with its first frames, so it may be torn too.
	got, headerErr := format.ReadHeader(f, name)
	if headerErr != nil && !errors.Is(headerErr, format.ErrCorrupt) {
		return headerErr
	}
	if headerErr == nil && got != want {
		return want.Verify(f, name)
	}
	first := uint64(math.MaxUint64)
	err := r.scan(f, size, tagOf(want), func(fr frame, off int64, whole bool) error {
		r.vouched = max(r.vouched, fr.durable)
		if fr.length > 0 {
			first = min(first, fr.seq)
		}
		if headerErr != nil && fr.durable >= first {
			return headerErr
		}
		if !whole || fr.length == 0 || fr.seq != r.Last+1 {
			return nil
		}
		r.Last, r.file, r.offset = fr.seq, name, off+frameSize+int64(fr.length)
		return deliver(Entry{fr.seq, off, r.payload})
	})
	if err != nil && !errors.Is(err, format.ErrCorrupt) {
		return fmt.Errorf("replay %s: %w", name, err)
	}
	return err
}

// Err reports damage: that the entries stopped short of one that was durable.
func (r *Reader) Err() error {
	if r.vouched > r.Last {
		return format.Corrupt(r.file, r.offset, fmt.Sprintf("log record %d was synced and is damaged or missing", r.Last+1))
	}
	return nil
}

// scan visits every frame whose header is good, stepping over bad bytes.
func (r *Reader) scan(f io.ReaderAt, size int64, tag uint32, visit func(fr frame, off int64, whole bool) error) error {
	off := int64(format.HeaderSize)
	in := bufio.NewReaderSize(io.NewSectionReader(f, off, max(0, size-off)), int(min(size, 64<<10)))
	tagBytes := le.AppendUint32(nil, tag)
	for off+frameSize <= size {
		head, err := in.Peek(frameSize)
		if err != nil {
			return err
		}
		fr, ok := parseFrame(head, tag, off)
		if !ok {
			ahead, _ := in.Peek(in.Buffered())
			skip := bytes.Index(ahead[1:], tagBytes) + 1
			if skip == 0 {
				skip = len(ahead) - len(tagBytes) + 1
			}
			n, _ := in.Discard(skip)
			off += int64(n)
			continue
		}
		end := off + frameSize + int64(fr.length)
		if end > size || fr.length > math.MaxInt32 {
			return visit(fr, off, false)
		}
		_, _ = in.Discard(frameSize) // just peeked
		r.payload = slices.Grow(r.payload[:0], int(fr.length))[:fr.length]
		if _, err := io.ReadFull(in, r.payload); err != nil {
			return err
		}
		if err := visit(fr, off, format.Checksum(0, r.payload) == fr.sum); err != nil {
			return err
		}
		off = end
	}
	return nil
}
