package lladbraft

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/hashicorp/raft"

	"github.com/lladb/db"
)

// A snapshot is snapshotMagic, the records in key order, and an end. Each of
// those after the magic starts with a head of two big-endian 32-bit numbers:
//
//	record:  key length, value length, then the key and the value
//	end:     endMark, the CRC-32C of all records
const (
	snapshotMagic = "lladb raft snapshot 1\n"
	headSize      = 8
	endMark       = 1<<32 - 1
	streamBuffer  = 256 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func appendHead(dst []byte, a, b uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, a), b)
}

// snapshot is a [raft.FSMSnapshot].
type snapshot struct{ state *db.Snapshot }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if err := writeSnapshot(sink, s.state); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (s snapshot) Release() { _ = s.state.Close() } // Raft takes no error here

func writeSnapshot(w io.Writer, state *db.Snapshot) (err error) {
	out := bufio.NewWriterSize(w, streamBuffer)
	if _, err := out.WriteString(snapshotMagic); err != nil {
		return err
	}
	var (
		record []byte
		sum    uint32
	)
	it := state.NewIterator(db.Range{})
	defer func() { err = errors.Join(err, it.Close()) }()
	for key, value := range it.All() {
		record = appendHead(record[:0], uint32(len(key)), uint32(len(value)))
		record = append(append(record, key...), value...)
		sum = crc32.Update(sum, castagnoli, record)
		if _, err := out.Write(record); err != nil {
			return err
		}
	}
	if err := it.Err(); err != nil {
		return err
	}
	if _, err := out.Write(appendHead(nil, endMark, sum)); err != nil {
		return err
	}
	return out.Flush()
}

type snapshotReader struct {
	in io.LimitedReader
	// record grows as bytes arrive, so that a damaged length allocates nothing.
	record bytes.Buffer
}

func newSnapshotReader(r io.Reader) (*snapshotReader, error) {
	s := &snapshotReader{in: io.LimitedReader{R: bufio.NewReaderSize(r, streamBuffer)}}
	if err := s.extend(int64(len(snapshotMagic))); err != nil {
		return nil, err
	}
	if s.record.String() != snapshotMagic {
		return nil, fmt.Errorf("it starts with %q, not %q", s.record.String(), snapshotMagic)
	}
	return s, nil
}

// extend reads n more bytes into s.record.
func (s *snapshotReader) extend(n int64) error {
	s.in.N = n
	got, err := s.record.ReadFrom(&s.in)
	if err == nil && got < n {
		return io.ErrUnexpectedEOF
	}
	return err
}

// each yields the records, each valid until the next, and then verifies them.
func (s *snapshotReader) each(yield func(key, value []byte) bool) error {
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
