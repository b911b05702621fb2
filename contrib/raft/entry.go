package lladbraft

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/hashicorp/raft"
)

// A stored entry is a header, the extensions and the data. The index is in its key.
//
//	version:1  type:1  term:8  seconds:8  nanoseconds:4  length of the extensions:4
const (
	entryVersion    = 1
	entryHeaderSize = 26
	// maxCommand is the most data that an entry can have, since it is stored as one value.
	maxCommand = 256<<20 - entryHeaderSize
)

func entrySize(log *raft.Log) int64 {
	return entryHeaderSize + int64(len(log.Extensions)) + int64(len(log.Data))
}

func appendEntry(dst []byte, log *raft.Log) []byte {
	dst = append(dst, entryVersion, byte(log.Type))
	dst = binary.BigEndian.AppendUint64(dst, log.Term)
	dst = binary.BigEndian.AppendUint64(dst, uint64(log.AppendedAt.Unix()))
	dst = binary.BigEndian.AppendUint32(dst, uint32(log.AppendedAt.Nanosecond()))
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(log.Extensions)))
	return append(append(dst, log.Extensions...), log.Data...)
}

// decodeEntry fills log with slices of value.
func decodeEntry(index uint64, value []byte, log *raft.Log) error {
	if len(value) < entryHeaderSize || value[0] != entryVersion {
		return fmt.Errorf("lladbraft: entry %d is not of format version %d", index, entryVersion)
	}
	body, n := value[entryHeaderSize:], uint64(binary.BigEndian.Uint32(value[22:]))
	if n > uint64(len(body)) {
		return fmt.Errorf("lladbraft: entry %d is cut short", index)
	}
	seconds, nanoseconds := binary.BigEndian.Uint64(value[10:]), binary.BigEndian.Uint32(value[18:])
	*log = raft.Log{
		Index:      index,
		Term:       binary.BigEndian.Uint64(value[2:]),
		Type:       raft.LogType(value[1]),
		Extensions: nilIfEmpty(body[:n:n]),
		Data:       nilIfEmpty(body[n:]),
		AppendedAt: time.Unix(int64(seconds), int64(nanoseconds)).UTC(),
	}
	return nil
}

func nilIfEmpty(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}
