package wal

import (
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/lladb/db/internal/failure"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
)

const (
	// A payload this long is written from where it lies, not copied.
	directWrite = 32 << 10
	// Small synced writes land in zeros written ahead of them, up to this many at
	// a time. The sync then changes no file metadata, which saves it a disk write.
	maxZeroAhead = 1 << 20
	minZeroAhead = 16 << 10
	// Linux caches a long write as one unit, and then walks all of it for each short one.
	zeroStep = 32 << 10
)

var zeros [zeroStep]byte

// Writer appends to a log. It is safe for concurrent use.
//
// Syncs are shared: one caller leads, syncing all that has been appended, while
// those who come meanwhile wait and are served together by the next leader.
//
// A failure stops it. After a write that found no room, [Writer.Resume] lets it go on.
// A failed sync is final, since the system may have dropped the bytes it could not write.
type Writer struct {
	mu      sync.Mutex // guards all below
	synced  sync.Cond
	file    vfs.File
	window  window
	older   []olderFile
	tag     uint32
	buf     []byte // appended, and not yet written
	written int64  // the offset of buf
	zeroed  int64
	last    uint64 // the number of the last frame appended
	durable uint64
	group   uint64 // how many frames the last sync served
	syncs   uint64 // how many have begun
	syncing bool
	fresh   int  // bytes appended since the last sync began
	torn    bool // the file may have part of an entry that Append refused
	err     error
}

// olderFile is an earlier file of the log, which may hold unsynced frames.
type olderFile struct {
	file vfs.File
	last uint64
}

// NewWriter starts a log in the empty file f, and owns f. Frames are numbered
// from last+1. It is for the caller to make f's name durable.
func NewWriter(f vfs.File, id ID, last uint64) *Writer {
	w := &Writer{last: last, durable: last}
	w.synced.L = &w.mu
	w.file, w.tag, w.buf = f, tagOf(id), id.header().Encode()
	w.flush()
	return w
}

// Append adds a frame with a payload of 1 byte to 2 GiB, and returns its number.
// Unless the caller is about to sync, the frame is handed to the system at once,
// so that it survives the death of the process. An entry that is refused takes no number.
func (w *Writer) Append(payload []byte, willSync bool) (uint64, error) {
	if len(payload) == 0 || len(payload) > maxPayload {
		return 0, fmt.Errorf("a log entry cannot have %d bytes", len(payload))
	}
	sum := format.Checksum(0, payload)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return 0, w.err
	}
	start := w.size()
	w.buf = frame{sum, uint32(len(payload)), w.last + 1, w.durable}.append(w.buf, w.tag, start)
	if len(payload) >= directWrite {
		w.flush()
		w.write(payload)
	} else if w.buf = append(w.buf, payload...); !willSync && w.window.write(w.file, w.buf, w.written) {
		w.written, w.buf = w.size(), w.buf[:0]
	} else if alone := w.group <= 1 && !w.syncing; !willSync || alone || len(w.buf) >= 4*directWrite {
		w.flush() // a lone writer has nothing to gather, and so learns of a full disk while it can be refused
	}
	if w.err != nil {
		w.written, w.torn = min(w.written, start), true
		w.buf = w.buf[:start-w.written]
		return 0, w.err
	}
	if w.last++; willSync {
		w.fresh += min(frameSize+len(payload), max(0, directWrite-w.fresh))
	}
	return w.last, nil
}

func (w *Writer) size() int64 { return w.written + int64(len(w.buf)) }

// flush keeps what it cannot write.
func (w *Writer) flush() {
	if w.write(w.buf); w.err == nil {
		w.buf = w.buf[:0]
	}
}

func (w *Writer) write(b []byte) {
	if w.err == nil && len(b) > 0 {
		if _, w.err = w.file.WriteAt(b, w.written); w.err == nil {
			w.written += int64(len(b))
		}
	}
}

// Resume writes what a failure that may have passed, such as a full disk, has held back. It
// returns the failure that stands. The entries that Append took are still to be synced.
func (w *Writer) Resume() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.syncing && w.err != nil {
		w.synced.Wait()
	}
	if failure.Passing(w.err) {
		w.err = w.window.close()
	}
	if w.err == nil && w.torn {
		// The refused entry may be whole by chance, and must not come back in another's place.
		if w.err = w.file.Truncate(w.written); w.err == nil {
			w.err, w.torn, w.zeroed = failure.Final(w.file.Sync()), false, 0
		}
	}
	w.flush()
	return w.err
}

// Sync returns once the frames up to seq are durable.
func (w *Writer) Sync(seq uint64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.durable < seq {
		switch {
		case w.err != nil:
			return w.err
		case seq > w.last:
			return fmt.Errorf("log entry %d has not been appended", seq)
		case w.syncing:
			w.synced.Wait()
		default:
			w.lead()
		}
	}
	return nil
}

// lead makes all frames durable. It lets go of mu while it waits for the disk.
func (w *Writer) lead() {
	w.syncing, w.syncs = true, w.syncs+1
	defer func() {
		w.syncing = false
		w.synced.Broadcast()
	}()
	if w.group > 1 {
		// The writers that the last sync woke are about to append again.
		w.mu.Unlock()
		runtime.Gosched()
		w.mu.Lock()
	}
	small := w.fresh > 0 && w.fresh < directWrite
	w.fresh = 0
	if w.flush(); small && w.err == nil && w.written+frameSize > w.zeroed {
		w.zeroAhead()
	}
	file, older, durable, target, err := w.file, w.older, w.durable, w.last, w.err
	w.mu.Unlock()
	for _, o := range older {
		if err == nil && o.last > durable {
			err = failure.Final(o.file.Sync())
		}
	}
	if err == nil {
		err = failure.Final(file.Sync())
	}
	w.mu.Lock()
	if err != nil {
		w.err = err
		return
	}
	w.group, w.durable = target-durable, max(w.durable, target)
	w.buf = frame{seq: w.last, durable: target}.append(w.buf, w.tag, w.size())
	if w.err == nil {
		if w.flush(); failure.Passing(w.err) {
			w.err = nil // no entry has failed, and the mark goes with the next write
		}
	}
}

// zeroAhead saves time only, so it may find no room.
func (w *Writer) zeroAhead() {
	end := w.written + min(max(w.written, minZeroAhead), maxZeroAhead)
	for w.zeroed = w.written; w.zeroed < end && w.err == nil; {
		n := zeroStep - w.zeroed%zeroStep
		if _, w.err = w.file.WriteAt(zeros[:n], w.zeroed); failure.Passing(w.err) {
			w.err, w.zeroed = w.window.close(), end
			_ = w.file.Truncate(w.written) // the room is of more use to others
			return
		}
		w.zeroed += n
	}
}

// Rotate continues the log in the empty file f, and owns f. The old file is not
// synced until some Sync needs it. If Rotate fails, the log stays in the old file.
func (w *Writer) Rotate(f vfs.File, id ID) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.flush(); w.err == nil {
		w.err = w.window.close()
	}
	err := w.err
	if err == nil {
		_, err = f.WriteAt(id.header().Encode(), 0)
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	w.older = append(w.older, olderFile{w.file, w.last})
	w.file, w.tag, w.written, w.zeroed = f, tagOf(id), format.HeaderSize, 0
	return nil
}

// Release closes the oldest file, whose frames have been made durable elsewhere.
func (w *Writer) Release() error {
	w.mu.Lock()
	if len(w.older) == 0 {
		w.mu.Unlock()
		return errors.New("the log has no older file")
	}
	o := w.older[0]
	w.older, w.durable = w.older[1:], max(w.durable, o.last)
	// Only a sync that has begun can be using it. Busy writers leave no pause between syncs.
	for begun := w.syncs; w.syncing && w.syncs == begun; {
		w.synced.Wait()
	}
	w.mu.Unlock()
	return o.file.Close()
}

// Last returns the number of the last frame appended.
func (w *Writer) Last() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.last
}

// Size returns the bytes appended to the current file.
func (w *Writer) Size() int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size()
}

// Err returns the failure that stopped w, if any.
func (w *Writer) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// Close closes the files without syncing them.
func (w *Writer) Close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.syncing {
		w.synced.Wait()
	}
	err := errors.Join(w.window.close(), w.file.Close())
	for _, o := range w.older {
		err = errors.Join(err, o.file.Close())
	}
	if w.older = nil; w.err == nil || failure.Passing(w.err) {
		w.err = errors.New("log is closed")
	}
	return err
}
