// Package vfs is the file system as lladb sees it. Every file operation of the
// store goes through [FS], so that a test can put a failing disk in its place.
//
// The store relies on these laws, and on nothing else:
//
//  1. A write is visible at once to reads and to mappings of the same file.
//  2. A file's bytes and length are durable once [File.Sync] returns nil.
//  3. A creation, rename or removal is durable once [FS.SyncDir] of its folder
//     returns nil. A rename is atomic.
//  4. A write cut by power loss harms no byte outside its own range.
package vfs

import (
	"errors"
	"io"
)

// ErrLocked is what [FS.Lock] returns, wrapped, when the folder is in use.
var ErrLocked = errors.New("store is locked: it is open in this or another process")

// FS is a file system, safe for concurrent use. Its errors wrap fs.ErrNotExist
// and fs.ErrExist as those of package os do.
type FS interface {
	// Create makes a new, empty file for reading and writing. It fails if the
	// name exists. Ranges that are never written should take no space.
	Create(name string) (File, error)
	// Open opens an existing file.
	Open(name string, writable bool) (File, error)
	// Remove deletes a file or an empty folder.
	Remove(name string) error
	// Rename moves a file within its folder, replacing any file at newName.
	Rename(oldName, newName string) error
	// Mkdir makes one folder, whose parent must exist.
	Mkdir(dir string) error
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	// SyncDir makes the folder's earlier creations, renames and removals durable.
	SyncDir(dir string) error
	// Lock claims a folder until the result is closed or the process ends. It
	// never waits. Shared locks exclude only exclusive ones, and change no byte.
	Lock(dir string, shared bool) (io.Closer, error)
}

// OS returns the operating system's file system. On a system that cannot keep the laws,
// every call fails with errors.ErrUnsupported.
func OS() FS { return osFS{} }

// Marker is an [FS] on which a store can be followed. What its Lock returns is [Marks] too.
// [Memory] is one, and so is [OS] on Linux.
type Marker interface {
	// OpenMarks returns a new holder of marks on a folder. It needs no right to write,
	// changes no byte, and neither waits for nor hinders [FS.Lock].
	OpenMarks(dir string) (Marks, error)
}

// Marks are ranges of numbers, by which the processes that use a folder tell each other
// what they need. A range leaves out its end, and is neither empty nor negative. Any number
// of holders may mark the same one, and no call waits. A holder's marks last until it is
// closed or its process ends.
type Marks interface {
	// Mark adds a range to this holder's marks.
	Mark(from, to int64) error
	// Unmark takes a range out of them.
	Unmark(from, to int64) error
	// Marked reports whether another holder has marked any number in a range.
	Marked(from, to int64) (bool, error)
	io.Closer
}

// File is an open file, safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	// Sync makes earlier writes and the file's length durable. After a failure
	// those writes may be lost even if a later Sync succeeds.
	Sync() error
	// Size returns the file's length.
	Size() (int64, error)
	// Truncate sets the file's length. Added bytes are a hole.
	Truncate(size int64) error
	// Punch gives the space of a range back, leaving the length as it is. The
	// range then reads as zeros. It may return errors.ErrUnsupported.
	Punch(off, n int64) error
	// Map maps the first n bytes read-only, advised for random access. n is
	// positive and at most the file's length.
	Map(n int64) (Mapping, error)
}

// Mapping is a read-only view of a file that follows later writes.
type Mapping interface {
	// Bytes returns the view. Touching it faults if the file has been cut short
	// or the disk fails, and after Close.
	Bytes() []byte
	// Prefetch hints that a range will be read soon.
	Prefetch(off, n int64)
	io.Closer
}
