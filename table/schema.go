package table

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/lladb/db"
)

// An index is built in commits of about this many rows or bytes, so that other writers
// get their turns, and no table is too large for it.
const (
	buildRows  = 4096
	buildBytes = 4 << 20
)

// Create makes sure that the store has the table as declared. It builds each new index
// from the rows that are there, so call it when the program starts.
//
// Given the store itself, it builds in many commits, beside other readers and writers,
// and goes on from where an interrupted call stopped. If rows cannot be indexed, as when
// a unique index finds a duplicate, it drops that index again.
func (t *Table[K, V]) Create(w db.Writer) error {
	if err := atomically(w, t.declare); err != nil {
		return named(t.name, err)
	}
	for _, x := range t.indexes {
		for done := false; !done; {
			err := atomically(w, func(w db.Writer) (err error) {
				done, err = t.buildSome(w, x)
				return err
			})
			if errors.As(err, new(rowError)) {
				return errors.Join(named(t.name, err), DropIndex(w, t.name, x.Name))
			} else if err != nil {
				return named(t.name, err)
			}
		}
	}
	return nil
}

// declare adds to the catalog what it lacks.
func (t *Table[K, V]) declare(w db.Writer) error {
	if t.invalid != nil {
		return t.invalid
	}
	s, err := loadSchema(w, t.name)
	missing := errors.Is(err, db.ErrNotFound)
	if missing {
		s = &schema{Version: version, Key: t.key, Codec: t.codec.Name}
	} else if err != nil {
		return err
	}
	had := len(s.Indexes)
	for _, x := range t.indexes {
		if s.index(x.Name) == nil {
			s.Indexes = append(s.Indexes, x.indexSchema)
		}
	}
	if err := t.suitsWriting(s); err != nil || !missing && had == len(s.Indexes) {
		return err
	}
	it := w.NewIterator(db.Prefix(t.prefix))
	hasRows := it.First()
	if err := it.Close(); err != nil {
		return err
	}
	for i := had; i < len(s.Indexes); i++ {
		s.Indexes[i].Building = hasRows
	}
	return s.save(w, t.name)
}

// buildSome indexes the next rows. Writers keep up an index that is being built, so a
// row may be indexed twice, to the same effect.
func (t *Table[K, V]) buildSome(w db.Writer, x *index[K, V]) (done bool, err error) {
	s, err := loadSchema(w, t.name)
	if errors.Is(err, db.ErrNotFound) {
		return true, nil // dropped meanwhile
	} else if err != nil {
		return false, err
	}
	if err := t.suitsWriting(s); err != nil {
		return false, err
	}
	state := s.index(x.Name)
	if !state.Building {
		return true, nil
	}
	it := w.NewIterator(db.Prefix(t.prefix))
	defer func() { _ = it.Close() }() // Err has told
	from, rows, size := append(t.prefix, state.Next...), 0, 0
	state.Building, state.Next = false, nil
	for stored, data := range it.From(from) {
		key := stored[len(t.prefix):]
		if rows++; rows > buildRows || size > buildBytes {
			state.Building, state.Next = true, bytes.Clone(key)
			break
		}
		entries, err := t.entries([]*index[K, V]{x}, key, data)
		if err != nil {
			return false, err
		}
		if err := admit(w, entries); err != nil {
			return false, err
		}
		if err := replace(w, nil, entries, it.Deadline()); err != nil {
			return false, err
		}
		size += len(data)
		for _, e := range entries {
			size += len(e.key)
		}
	}
	if err := it.Err(); err != nil {
		return false, err
	}
	return !state.Building, s.save(w, t.name)
}

// stored returns the table's schema, which is shared and read-only, or nil if it has none.
func (t *Table[K, V]) stored(r db.Reader) (*schema, error) {
	if t.invalid != nil {
		return nil, t.invalid
	}
	data, err := r.Get(t.catalog)
	if errors.Is(err, db.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	if last := t.parsed.Load(); last != nil && bytes.Equal(last.data, data) {
		return last.schema, nil
	}
	s, err := parseSchema(data)
	if err == nil {
		t.parsed.Store(&parsedSchema{data, s})
	}
	return s, err
}

type parsedSchema struct {
	data   []byte
	schema *schema
}

// suitsReading makes sure that the rows, and x unless it is nil, are as declared.
func (t *Table[K, V]) suitsReading(s *schema, x *index[K, V]) error {
	switch {
	case !t.key.agrees(s.Key):
		return fmt.Errorf("%w: its keys are %v, not %v", ErrSchema, s.Key, t.key)
	case t.codec.Name != s.Codec:
		return fmt.Errorf("%w: its values are %s, not %s", ErrSchema, s.Codec, t.codec.Name)
	case x == nil:
		return nil
	}
	state := s.index(x.Name)
	if state != nil && state.Building {
		state = nil
	}
	return x.suits(state)
}

// suitsWriting makes sure that a write would leave no index behind.
func (t *Table[K, V]) suitsWriting(s *schema) error {
	for _, x := range s.Indexes {
		if t.declared(x.Name) == nil {
			return fmt.Errorf("%w: it has the index %q: declare it, or call DropIndex", ErrSchema, x.Name)
		}
	}
	for _, x := range t.indexes {
		if err := x.suits(s.index(x.Name)); err != nil {
			return err
		}
	}
	return t.suitsReading(s, nil)
}

func (x *index[K, V]) suits(state *indexSchema) error {
	switch {
	case state == nil:
		return fmt.Errorf("%w: the index %q is not built: call Create", ErrSchema, x.Name)
	case state.Unique != x.Unique || !slices.Equal(state.Key, x.Key):
		return fmt.Errorf("%w: the index %q has changed: call DropIndex, and then Create", ErrSchema, x.Name)
	}
	return nil
}

// isLabel reports whether the catalog's JSON can hold a name as it is.
func isLabel(name string) bool { return name != "" && utf8.ValidString(name) }
