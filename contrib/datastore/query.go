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
	if q.Offset < 0 || q.Limit < 0 {
		return nil, fmt.Errorf("lladbds: negative offset or limit (%d, %d)", q.Offset, q.Limit)
	}
	s, err := d.db.Snapshot()
	if err != nil {
		return nil, err
	}
	p := newPlan(q)
	rest := query.Query{Filters: p.filters, Orders: p.orders, Offset: q.Offset, Limit: q.Limit}
	direct := len(p.filters)+len(p.orders) == 0
	if direct && q.Offset > 0 && !p.empty() {
		if err := p.skip(s, int64(q.Offset)); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		rest.Offset = 0
	}
	if p.empty() {
		return query.ResultsWithEntries(q, nil), s.Close()
	}
	// Filters and orders may look at values that the caller does not want.
	results := query.NaiveQueryApply(rest, scan(ctx, s, p, !q.KeysOnly || !direct))
	return query.ResultsFromIterator(q, query.Iterator{
		Next: func() (query.Result, bool) {
			r, ok := results.NextSync()
			if q.KeysOnly {
				r.Value = nil
			}
			return r, ok
		},
		Close: results.Close,
	}), nil
}

// scan returns the records in p's range, and closes s after the last. A failure
// is the last result.
func scan(ctx context.Context, s *db.Snapshot, p plan, values bool) query.Results {
	it := s.NewIterator(p.keys)
	move, step := it.First, it.Next
	if p.reverse {
		move, step = it.Last, it.Prev
	}
	ended := false
	end := sync.OnceValue(func() error {
		ended = true
		return errors.Join(it.Err(), it.Close(), s.Close())
	})
	next := func() (query.Result, bool) {
		if ended {
			return query.Result{}, false
		}
		if err := ctx.Err(); err != nil || !move() {
			err = errors.Join(err, end())
			return query.Result{Error: err}, err != nil
		}
		move = step
		e := query.Entry{Key: string(it.Key()), Size: len(it.Value())}
		if values {
			e.Value = bytes.Clone(it.Value())
		}
		return query.Result{Entry: e}, true
	}
	return query.ResultsFromIterator(query.Query{}, query.Iterator{Next: next, Close: end})
}
