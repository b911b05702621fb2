package lladbds

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ipfs/go-datastore/query"

	"github.com/lladb/db"
)

// Query answers q from the state at the time of the call. The results hold that
// state until they are read to the end or closed.
//
// The prefix and filters on keys bound an iterator, and an order by key is its
// direction. If nothing else filters or orders, the offset is found by rank. Any
// other order reads all matches into memory.
func (d *Datastore) Query(ctx context.Context, q query.Query) (query.Results, error) {
	s, err := d.db.Snapshot()
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.Close() }() // the iterator outlives it, and tells if the store closes
	return answer(ctx, s, new(sync.Mutex), q)
}

// answer runs q on r. Results may be read on a goroutine of their own, so r and its
// iterator are used only with mu held.
func answer(ctx context.Context, r db.Reader, mu *sync.Mutex, q query.Query) (query.Results, error) {
	if q.Offset < 0 || q.Limit < 0 {
		return nil, fmt.Errorf("lladbds: negative offset or limit (%d, %d)", q.Offset, q.Limit)
	}
	s := &scan{ctx: ctx, mu: mu, q: q, plan: newPlan(q)}
	rest, err := s.start(r)
	if err != nil {
		return nil, err
	}
	results := query.NaiveQueryApply(rest, query.ResultsFromIterator(q, query.Iterator{Next: s.next, Close: s.close}))
	return query.ResultsFromIterator(q, query.Iterator{
		Next: func() (query.Result, bool) {
			r, ok := results.NextSync()
			if q.KeysOnly {
				r.Value = nil // which a filter or an order has looked at
			}
			return r, ok
		},
		Close: results.Close,
	}), nil
}

// scan yields the records in a plan's range. A failure is its last result.
type scan struct {
	ctx  context.Context
	q    query.Query
	plan plan

	mu *sync.Mutex  // guards it
	it *db.Iterator // nil once the scan has ended
}

// start opens the iterator, and returns what is left of the query to do on its records.
func (s *scan) start(r db.Reader) (rest query.Query, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := &s.plan
	rest = query.Query{Filters: p.filters, Orders: p.orders, Offset: s.q.Offset, Limit: s.q.Limit}
	// If skip fails, the scan meets the same failure, unless it lies in a value that is not wanted.
	if len(p.filters)+len(p.orders) == 0 && rest.Offset > 0 && !p.empty() && p.skip(r, int64(rest.Offset)) {
		rest.Offset = 0
	}
	if s.it = r.NewIterator(p.keys); s.it.Err() != nil {
		return rest, s.end()
	}
	return rest, nil
}

func (s *scan) next() (query.Result, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.it == nil {
		return query.Result{}, false
	}
	step := s.it.Next
	if s.plan.reverse {
		step = s.it.Prev
	}
	err := s.ctx.Err()
	if err == nil && step() {
		// A large value is read only when asked for, and that can fail.
		if e := s.entry(); s.it.Err() == nil {
			return query.Result{Entry: e}, true
		}
	}
	err = errors.Join(err, s.end())
	return query.Result{Error: err}, err != nil
}

func (s *scan) entry() query.Entry {
	e := query.Entry{Key: string(s.it.Key()), Size: -1}
	if s.q.ReturnExpirations {
		e.Expiration = s.it.Deadline()
	}
	switch {
	case s.plan.values:
		e.Value = bytes.Clone(s.it.Value())
		e.Size = len(e.Value)
	case s.q.ReturnsSizes:
		e.Size = len(s.it.Value())
	}
	return e
}

func (s *scan) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.end()
}

func (s *scan) end() error {
	it := s.it
	if s.it = nil; it == nil {
		return nil
	}
	return it.Close()
}
