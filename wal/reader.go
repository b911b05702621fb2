package wal

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/lladb/db/internal/format"
)

// Entry is one payload of a log.
type Entry struct {
	Seq     uint64
	Offset  int64  // of the frame in its file
	Payload []byte // valid only during the call that receives it
}

// Reader replays the files of one log, oldest first. The zero value starts at entry 1.
type Reader struct {
	// Last is the number of the last entry delivered. Set it beforehand to skip
	// the entries up to it.
	Last uint64

	vouched uint64 // the highest number that any frame calls durable
	file    string // with offset, where entry Last+1 was expected
	offset  int64
}

// Read delivers the entries of one file that continue the sequence without a
// gap. name is for errors, and id is what the file was written with. An error from
// deliver ends the reading. Call Err after the last file.
func (r *Reader) Read(f io.ReaderAt, size int64, name string, id ID, deliver func(Entry) error) error {
	if r.file == "" {
		r.file, r.offset = name, format.HeaderSize
	}
	// A log's header becomes durable with its first frames, so it may be torn too.
	got, headerErr := format.ReadHeader(f, name)
	if headerErr != nil && !errors.Is(headerErr, format.ErrCorrupt) {
		return headerErr
	}
	if headerErr == nil && (idOf(got) != id || got.PageSize != 0) {
		return format.Corrupt(name, 0, "the header is that of another file or store")
	}
	first := uint64(math.MaxUint64)
	err := scan(f, 0, size, tagOf(id), func(fr Frame) error {
		r.vouched = max(r.vouched, fr.Durable)
		if fr.Length > 0 {
			first = min(first, fr.Seq)
		}
		if headerErr != nil && fr.Durable >= first {
			return headerErr
		}
		if len(fr.Payload) == 0 || fr.Seq != r.Last+1 {
			return nil
		}
		r.Last, r.file, r.offset = fr.Seq, name, fr.End
		return deliver(Entry{fr.Seq, fr.Offset, fr.Payload})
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
