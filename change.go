package db

import (
	"iter"
	"strconv"
	"time"

	"github.com/lladb/db/internal/record"
)

// Op says what a [Change] does.
type Op uint8

// The kinds of change.
const (
	OpPut Op = iota + 1
	OpDelete
	OpDeleteRange
)

// String returns "put", "delete" or "delete-range".
func (op Op) String() string {
	switch op {
	case OpPut:
		return "put"
	case OpDelete:
		return "delete"
	case OpDeleteRange:
		return "delete-range"
	}
	return "Op(" + strconv.Itoa(int(op)) + ")"
}

// Change is one write. From a [Batch], its slices are read-only.
type Change struct {
	Op       Op
	Key      []byte    // of a put or a delete
	Value    []byte    // of a put
	Deadline time.Time // of a put; zero if it has none
	Range    Range     // of a range delete
}

// changes yields the records of a valid batch.
func changes(batch []byte) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		for r := range record.All(batch) {
			if !yield(changeOf(r)) {
				return
			}
		}
	}
}

func changeOf(r record.Record) Change {
	clip := func(b []byte) []byte { return b[:len(b):len(b)] }
	switch r.Kind() {
	case record.Put, record.Expiring:
		value, deadline := r.Payload()
		return Change{Op: OpPut, Key: clip(r.Key()), Value: value, Deadline: timeOf(deadline)}
	case record.Delete:
		return Change{Op: OpDelete, Key: clip(r.Key())}
	}
	span := r.Span()
	return Change{Op: OpDeleteRange, Range: Range{clip(span.Start), span.End}}
}
