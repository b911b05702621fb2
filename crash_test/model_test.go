package crash

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/lladb/db"
)

// contents is what a store should hold.
type contents map[string][]byte

func (c contents) keys() []string { return slices.Sorted(maps.Keys(c)) }

func (c contents) deleteRange(r db.Range) {
	maps.DeleteFunc(c, func(key string, _ []byte) bool {
		return key >= string(r.Start) && (r.End == nil || key < string(r.End))
	})
}

// digest stands for contents, so that comparing a store costs one scan.
type digest struct {
	records int64
	sum     uint64
}

func (d *digest) add(key, value []byte) {
	d.records++
	d.sum += (xxhash.Sum64(key) | 1) * xxhash.Sum64(value)
}

func (c contents) digest() (d digest) {
	for key, value := range c {
		d.add([]byte(key), value)
	}
	return d
}

// state is the contents after a step of a script. It is never changed.
type state struct {
	step     int
	contents contents
	digest   digest
}

func newState(step int, c contents) *state { return &state{step, c, c.digest()} }

// outcomes lists the states that a store may be found in, oldest first.
type outcomes []*state

func only(c contents) outcomes { return outcomes{newState(0, maps.Clone(c))} }

func (o outcomes) find(d digest) *state {
	for _, s := range slices.Backward(o) {
		if s.digest == d {
			return s
		}
	}
	return nil
}

// reader is a store or a snapshot.
type reader interface {
	Get(key []byte) ([]byte, error)
	NewIterator(r db.Range) *db.Iterator
	Count(r db.Range) (int64, error)
}

// errWrong marks an answer that is false, as opposed to one that was refused.
var errWrong = errors.New("wrong contents")

// match scans r, and returns the state that it is in.
func (o outcomes) match(r reader) (*state, error) {
	var d digest
	var last []byte
	it := r.NewIterator(db.Range{})
	for key, value := range it.All() {
		if d.records > 0 && bytes.Compare(last, key) >= 0 {
			return nil, errors.Join(fmt.Errorf("%w: %q follows %q", errWrong, key, last), it.Close())
		}
		if !it.Deadline().Equal(deadlineIn(value)) {
			return nil, errors.Join(fmt.Errorf("%w: %q has the deadline %v", errWrong, key, it.Deadline()), it.Close())
		}
		d.add(key, value)
		last = append(last[:0], key...)
	}
	if err := errors.Join(it.Err(), it.Close()); err != nil {
		return nil, fmt.Errorf("scan: %w", err)
	}
	if s := o.find(d); s != nil {
		return s, nil
	}
	return nil, fmt.Errorf("%w: no state of steps %d to %d; against the first, %s",
		errWrong, o[0].step, o[len(o)-1].step, difference(r, o[0].contents))
}

func difference(r reader, want contents) string {
	var extra, changed []string
	missing := maps.Clone(want)
	it := r.NewIterator(db.Range{})
	for key, value := range it.All() {
		if old, ok := want[string(key)]; !ok {
			extra = append(extra, string(key))
		} else if !bytes.Equal(old, value) {
			changed = append(changed, string(key))
		}
		delete(missing, string(key))
	}
	_ = it.Close() // the same scan has just succeeded
	few := func(keys []string) string { return fmt.Sprintf("%d %.40q", len(keys), keys[:min(len(keys), 4)]) }
	return fmt.Sprintf("missing %s, extra %s, changed %s", few(missing.keys()), few(extra), few(changed))
}

// agrees checks the ways of reading that a forward scan does not take.
func (s *state) agrees(r reader) error {
	for key, want := range s.contents {
		if got, err := r.Get([]byte(key)); err != nil {
			return fmt.Errorf("get %q: %w", key, err)
		} else if !bytes.Equal(got, want) {
			return fmt.Errorf("%w: get %q = %.40q, want %.40q", errWrong, key, got, want)
		}
	}
	if n, err := r.Count(db.Range{}); err != nil {
		return fmt.Errorf("count: %w", err)
	} else if n != s.digest.records {
		return fmt.Errorf("%w: count is %d, want %d", errWrong, n, s.digest.records)
	}
	var d digest
	it := r.NewIterator(db.Range{})
	for key, value := range it.Backward() {
		d.add(key, value)
	}
	err := errors.Join(it.Err(), it.Close())
	if err == nil && d != s.digest {
		return fmt.Errorf("%w: a backward scan differs", errWrong)
	}
	return err
}
