package main

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/table"
)

// comparison walks a store beside the records that it should hold. One that expires
// meanwhile may be missing on either side.
type comparison struct {
	it    *db.Iterator
	valid bool // it is on a record that has not been matched
	// spare is how many more keys may be unmatched: those that declare tables and
	// hold their sequences.
	spare int
}

func newComparison(store *db.DB, buckets []bucket) (*comparison, error) {
	c := new(comparison)
	for _, b := range buckets {
		declared := false
		for info, err := range table.List(store, b.name) {
			declared = err == nil && info.Name == b.name
			break
		}
		if sequence, err := b.table().Sequence(store); err != nil {
			return nil, err
		} else if !declared || sequence != b.sequence {
			return nil, fmt.Errorf("the copy lacks the table %q, or its sequence", b.name)
		}
		if c.spare++; b.sequence > 0 {
			c.spare++
		}
	}
	c.it = store.NewIterator(db.Range{})
	c.valid = c.it.First()
	return c, nil
}

func expired(deadline time.Time) bool { return !deadline.IsZero() && !deadline.After(time.Now()) }

// expect matches the source's next record.
func (c *comparison) expect(r record) error {
	for c.valid && bytes.Compare(c.it.Key(), r.key) < 0 {
		if err := c.skip(); err != nil {
			return err
		}
	}
	switch found := c.valid && bytes.Equal(c.it.Key(), r.key); {
	case !found && expired(r.deadline):
		return nil
	case !found:
		return fmt.Errorf("the copy lacks the key %.60q", r.key)
	case !bytes.Equal(c.it.Value(), r.value) || !c.it.Deadline().Equal(r.deadline):
		return fmt.Errorf("the copy differs at the key %.60q", r.key)
	}
	c.valid = c.it.Next()
	return nil
}

// skip passes a key that the source does not have.
func (c *comparison) skip() error {
	if !expired(c.it.Deadline()) {
		if c.spare--; c.spare < 0 {
			return fmt.Errorf("the copy has a key too many, at or before %.60q", c.it.Key())
		}
	}
	c.valid = c.it.Next()
	return nil
}

// finish ends a comparison that has come to err. A failure to read the copy explains any other.
func (c *comparison) finish(err error) error {
	for c.valid && err == nil {
		err = c.skip()
	}
	return cmp.Or(c.it.Close(), err)
}
