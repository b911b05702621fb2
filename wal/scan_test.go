package wal_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/lladb/db/vfs/simfs"
	"github.com/lladb/db/wal"
)

func TestFramesGoOnPastDamage(t *testing.T) {
	log := wal.AppendFrame(wal.Start(testID), testID, 1, 0, []byte("a"))
	log[len(log)-1] ^= 1
	log = append(log, make([]byte, 64<<10-35)...) // the next tag straddles two reads
	second := int64(len(log))
	log = wal.AppendFrame(log, testID, 5, 1, []byte("b"))
	log = wal.AppendFrame(log, testID, 5, 5, nil)
	log = wal.AppendFrame(log, testID, 6, 5, []byte("cut"))
	for from, want := range map[int64]string{0: "1/0:bad 5/1:b 5/5: 6/5:bad ", second: "5/1:b 5/5: 6/5:bad ", second + 1: "5/5: 6/5:bad ", 1 << 40: ""} {
		got := ""
		for f, err := range wal.Frames(bytes.NewReader(log), from, int64(len(log))-1) {
			if noError(t, err); f.Payload == nil {
				f.Payload = []byte("bad")
			}
			got += fmt.Sprintf("%d/%d:%s ", f.Seq, f.Durable, f.Payload)
		}
		if got != want {
			t.Errorf("from %d: got %q, want %q", from, got, want)
		}
	}
}

func TestMisuseIsRefusedAndHarmless(t *testing.T) {
	disk := simfs.New()
	w := newLog(t, disk, "log")
	_, emptyErr := w.Append(nil, false)
	for i, err := range []error{emptyErr, w.Sync(1), w.Release()} {
		if err == nil {
			t.Errorf("call %d succeeded", i)
		}
	}
	noError(t, w.Sync(appendNext(t, w, true)))
	if last, err := readFrames(t, contents(t, disk, "log")); last != 1 || err != nil {
		t.Errorf("got %d frames, %v", last, err)
	}
}
