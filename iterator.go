package db

import (
	"iter"

	"github.com/lladb/db/internal/view"
)

// Iterator walks a range of keys, as they stood when it was made. It is for one
// goroutine at a time, and blocks no writer.
//
// Each move reports whether the iterator is then on a record. When one reports
// false, [Iterator.Err] tells a failure from the end of the range.
type Iterator struct{ it *view.Iterator }

// First moves to the first key.
func (i *Iterator) First() bool { return i.it.SeekGE(nil) }

// Last moves to the last key.
func (i *Iterator) Last() bool { return i.it.SeekLT(nil) }

// SeekGE moves to the first key that is not smaller than key.
func (i *Iterator) SeekGE(key []byte) bool { return i.it.SeekGE(key) }

// SeekLT moves to the last key that is smaller than key.
func (i *Iterator) SeekLT(key []byte) bool { return i.it.SeekLT(below(key).End) }

// Next moves to the next key. From before the first, or on a new iterator, that is the first.
func (i *Iterator) Next() bool { return i.it.Step(1) }

// Prev moves to the key before. From past the last, or on a new iterator, that is the last.
func (i *Iterator) Prev() bool { return i.it.Step(-1) }

// Valid reports whether the iterator is on a record.
func (i *Iterator) Valid() bool { return i.it.Valid() }

// Key returns the current key. It is read-only, and valid until the next move or Close.
func (i *Iterator) Key() []byte { return i.it.Key() }

// Value returns the current value. It is read-only, and valid until the next move or
// Close. A large value is read only now. If that fails, Value is nil and Err says why.
func (i *Iterator) Value() []byte { return i.it.Value() }

// Err returns the failure that stopped the iterator, if any.
func (i *Iterator) Err() error { return i.it.Err() }

// Close ends the iterator, and returns what Err would have.
func (i *Iterator) Close() error {
	it := i.it
	i.it = view.Ended
	return it.Close()
}

// All yields the keys and values from first to last, each valid until the next. Check
// Err or Close afterwards.
func (i *Iterator) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) { i.walk(i.First(), 1, yield) }
}

// Backward is All from last to first.
func (i *Iterator) Backward() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) { i.walk(i.Last(), -1, yield) }
}

func (i *Iterator) walk(ok bool, step int, yield func(key, value []byte) bool) {
	for ; ok; ok = i.it.Step(step) {
		if value := i.it.Value(); value == nil || !yield(i.it.Key(), value) {
			return
		}
	}
}
