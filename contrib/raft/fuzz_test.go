package lladbraft

import (
	"bytes"
	"io"
	"os"
	"testing"

	"github.com/hashicorp/raft"
)

func FuzzEntry(f *testing.F) {
	f.Add(appendEntry(nil, &raft.Log{Term: 3, Extensions: []byte("more"), Data: []byte("command")}))
	f.Add(bytes.Repeat([]byte{entryVersion}, entryHeaderSize))
	f.Fuzz(func(t *testing.T, value []byte) {
		var log raft.Log
		if decodeEntry(1, value, &log) == nil && !bytes.Equal(append(bytes.Clone(log.Extensions), log.Data...), value[entryHeaderSize:]) {
			t.Fatalf("%x was read as %+v", value, log)
		}
	})
}

// FuzzRecords reads any bytes as a snapshot of version 1, with no more memory than they explain.
func FuzzRecords(f *testing.F) {
	snapshot, err := os.ReadFile("testdata/snapshot-1")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(snapshot[len(recordsMagic):])
	f.Add([]byte("\x7f\xff\xff\xff\xff\xff\xff\xffkey"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in, read := recordReader{in: io.LimitedReader{R: bytes.NewReader(data)}}, 0
		_ = in.each(func(key, value []byte) bool {
			read += headSize + len(key) + len(value)
			return true
		})
		if read > len(data) || in.record.Cap() > 4*len(data)+4096 {
			t.Fatalf("%d bytes gave %d, and took %d", len(data), read, in.record.Cap())
		}
	})
}
