package lladbds

import (
	"bytes"

	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"

	"github.com/lladb/db"
)

// plan is a query split into what an iterator does and what is left to do.
type plan struct {
	keys    db.Range
	reverse bool
	filters []query.Filter // that no range can express
	orders  []query.Order  // that need a sort in memory
	values  bool           // whether the caller, a filter or an order may look at values
}

func newPlan(q query.Query) (p plan) {
	p.values = !q.KeysOnly
	// A prefix is a path: /a holds /a/b, but neither /a nor /ab.
	if prefix := ds.NewKey(q.Prefix).String(); prefix != "/" {
		p.keys = db.Prefix([]byte(prefix + "/"))
	}
	for _, f := range q.Filters {
		if r, ok := rangeOf(f); ok {
			p.narrow(r)
		} else {
			p.filters = append(p.filters, f)
			p.values = p.values || !comparesKeys(f)
		}
	}
	if len(q.Orders) > 0 {
		// Keys are distinct, so no order after one by key has any say.
		switch q.Orders[0].(type) {
		case query.OrderByKey, *query.OrderByKey:
		case query.OrderByKeyDescending, *query.OrderByKeyDescending:
			p.reverse = true
		default:
			p.orders, p.values = q.Orders, true
		}
	}
	return p
}

func comparesKeys(f query.Filter) bool {
	switch f.(type) {
	case query.FilterKeyCompare, *query.FilterKeyCompare:
		return true
	}
	return false
}

// rangeOf returns the range of keys that f accepts, if it is one.
func rangeOf(f query.Filter) (db.Range, bool) {
	switch f := f.(type) {
	case *query.FilterKeyPrefix:
		return rangeOf(*f)
	case *query.FilterKeyCompare:
		return rangeOf(*f)
	case query.FilterKeyPrefix:
		return db.Prefix([]byte(f.Prefix)), true
	case query.FilterKeyCompare:
		key, next := []byte(f.Key), []byte(f.Key+"\x00")
		switch f.Op {
		case query.Equal:
			return db.Range{Start: key, End: next}, true
		case query.GreaterThan:
			return db.Range{Start: next}, true
		case query.GreaterThanOrEqual:
			return db.Range{Start: key}, true
		case query.LessThan:
			return db.Range{End: key}, true
		case query.LessThanOrEqual:
			return db.Range{End: next}, true
		}
	}
	return db.Range{}, false
}

func (p *plan) narrow(r db.Range) {
	if bytes.Compare(r.Start, p.keys.Start) > 0 {
		p.keys.Start = r.Start
	}
	if r.End != nil && (p.keys.End == nil || bytes.Compare(r.End, p.keys.End) < 0) {
		p.keys.End = r.End
	}
}

func (p *plan) empty() bool { return p.keys.End != nil && bytes.Compare(p.keys.Start, p.keys.End) >= 0 }

// skip takes the first n results out of the range by their ranks, and reports whether
// it could. It reads only the record at the cut.
func (p *plan) skip(r db.Reader, n int64) bool {
	total, err := r.Count(p.keys)
	if err != nil {
		return false
	}
	if n >= total {
		p.keys.End = []byte{}
		return true
	}
	first, err := r.Rank(p.keys.Start)
	if err != nil {
		return false
	}
	bound, rank := &p.keys.Start, first+n
	if p.reverse {
		bound, rank = &p.keys.End, first+total-n
	}
	key, _, err := r.At(rank)
	if err == nil {
		*bound = key
	}
	return err == nil
}
