// Package wal is a write-ahead log with group commit. lladb keeps its commits and its
// checkpoints in one each, and any program can keep its own.
//
// A log is a series of entries, numbered without gaps, in one file or several. A
// [Writer] appends them, a [Reader] replays them, a [Tail] reads them as they become
// durable, and [Frames] shows what a file holds.
//
// It guarantees this:
//
//  1. After a crash or a power cut, a Reader delivers a prefix of the entries, each
//     whole. The prefix includes every entry for which [Writer.Sync] returned nil.
//  2. An entry that is known to have been synced and cannot be read is reported as
//     [ErrCorrupt], and is not taken for the end of the log.
//  3. Neither a file with another [ID], nor a payload that holds a copy of a log, is
//     taken for part of this one.
//  4. Files that one version of this package wrote, every later version reads.
//
// Unsynced blocks reach a disk in any order, so a good entry after a bad one proves
// nothing. Each frame therefore names the last entry known to be durable when it was
// written, and an empty frame follows each sync to say so. A missing entry is damage if
// any frame vouches for it, and a torn tail if not.
//
// A file is never appended to again once its Writer has gone. To go on after a restart,
// start a new file with the number of the last entry replayed. What was replayed may have
// come from the system's cache alone, so sync the old files first, or copy their entries.
package wal

import "github.com/lladb/db/internal/format"

// Test for these errors with [errors.Is].
var (
	// ErrCorrupt means damage. The message names the file and the offset.
	ErrCorrupt = format.ErrCorrupt
	// ErrNewer means a file in a format that only a later version can read.
	ErrNewer = format.ErrNewer
)

// ID tells one file of a log from all others. It is stored in the file.
type ID struct {
	Kind   byte   // which of its owner's logs this is; lladb uses lower-case letters
	Owner  uint64 // best chosen at random, once
	Number uint64 // of the file within its log
}

func (id ID) header() format.Header {
	return format.Header{Kind: format.Kind(id.Kind), Store: id.Owner, Number: id.Number}
}

func idOf(h format.Header) ID { return ID{byte(h.Kind), h.Store, h.Number} }
