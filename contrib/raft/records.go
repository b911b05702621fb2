package lladbraft

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"time"

	"github.com/lladb/db"
)

// A snapshot of version 1 is restored, but not written. It is recordsMagic, the records
// in key order, and an end. Each of those after the magic starts with a head of two
// big-endian 32-bit numbers:
//
//	record:  key length, value length, then the key and the value
//	end:     endMark, the CRC-32C of all records
const (
	recordsMagic = "lladb raft snapshot 1\n"
	headSize     = 8
	endMark      = 1<<32 - 1
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// restoreRecords replaces d's contents with a snapshot of records, whose magic has been read.
func restoreRecords(d *db.DB, r io.Reader) error {
	in := recordReader{in: io.LimitedReader{R: r}}
	return replace(d, in.each, func() time.Time { return time.Time{} })
}

type recordReader struct {
	in io.LimitedReader
	// record grows as bytes arrive, so that a damaged length allocates nothing.
	record bytes.Buffer
}

// extend reads n more bytes into s.record.
func (s *recordReader) extend(n int64) error {
	s.in.N = n
	got, err := s.record.ReadFrom(&s.in)
	if err == nil && got < n {
		return io.ErrUnexpectedEOF
	}
	return err
}

// each yields the records, each valid until the next, and then verifies them.
func (s *recordReader) each(yield func(key, value []byte) bool) error {
	for sum := uint32(0); ; {
		s.record.Reset()
		if err := s.extend(headSize); err != nil {
			return err
		}
		a, b := binary.BigEndian.Uint32(s.record.Bytes()), binary.BigEndian.Uint32(s.record.Bytes()[4:])
		if a == endMark {
			if b != sum {
				return errors.New("its checksum is wrong")
			}
			return nil
		}
		if err := s.extend(int64(a) + int64(b)); err != nil {
			return err
		}
		sum = crc32.Update(sum, castagnoli, s.record.Bytes())
		if body := s.record.Bytes()[headSize:]; !yield(body[:a], body[a:]) {
			return nil
		}
	}
}
