package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	dbrecord "github.com/lladb/db/internal/record"
	"github.com/lladb/db/table"
)

// bucket is a bucket of bbolt, and the table that it becomes.
type bucket struct {
	name     string // of the table
	sequence uint64
	from     *bbolt.Bucket
}

// table declares it with keys that are strings, which hold any bytes and print as text.
func (b bucket) table() *table.Table[string, []byte] {
	return table.NewWith[string](b.name, table.Raw())
}

type boltSource struct {
	db      *bbolt.DB
	tx      *bbolt.Tx
	buckets []bucket // in the order of their names, once listTables has run
}

func openBolt(path string) (source, error) {
	file, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: 200 * time.Millisecond})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errInUse
	case errors.Is(err, bolterrors.ErrInvalid):
		return nil, errors.New("it is not a file of bbolt; for Pebble or Badger, name the folder")
	case err != nil:
		return nil, err
	}
	tx, err := file.Begin(false)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s := &boltSource{db: file, tx: tx}
	if info, err := os.Stat(path); err == nil && info.Size() < tx.Size() {
		return nil, errors.Join(fmt.Errorf("it is cut short, with %d of its %d bytes", info.Size(), tx.Size()), s.Close())
	}
	return s, nil
}

func (s *boltSource) Close() error { return errors.Join(s.tx.Rollback(), s.db.Close()) }

func (s *boltSource) listTables(ctx context.Context) ([]bucket, error) {
	err := s.tx.ForEach(func(name []byte, b *bbolt.Bucket) error { return s.add(ctx, escapeName(name), b) })
	slices.SortFunc(s.buckets, func(a, b bucket) int { return strings.Compare(a.name, b.name) })
	return s.buckets, err
}

// add lists a bucket and those within it.
func (s *boltSource) add(ctx context.Context, name string, b *bbolt.Bucket) error {
	switch {
	case b == nil:
		return fmt.Errorf("it seems to be damaged: the bucket %.60q cannot be found", name)
	case len(table.Prefix(name)) > dbrecord.MaxKey: // which also ends a damaged file's cycle
		return fmt.Errorf("the path of the bucket %.60q is longer than a key may be, at %d bytes", name, dbrecord.MaxKey)
	}
	s.buckets = append(s.buckets, bucket{name, b.Sequence(), b})
	return b.ForEach(func(key, value []byte) error {
		if child := childOf(b, key, value); child != nil {
			return s.add(ctx, name+"/"+escapeName(key), child)
		}
		return ctx.Err()
	})
}

// childOf returns the bucket that an entry of b is, or nil.
func childOf(b *bbolt.Bucket, key, value []byte) *bbolt.Bucket {
	if value != nil {
		return nil
	}
	return b.Bucket(key)
}

// escapeName writes as %XX the slash that parts buckets, the percent sign, and what is not
// visible text. No two names give the same result.
func escapeName(name []byte) string {
	var out []byte
	for len(name) > 0 {
		r, n := utf8.DecodeRune(name)
		if r == '/' || r == '%' || r == utf8.RuneError || !unicode.IsPrint(r) {
			out, n = fmt.Appendf(out, "%%%02X", name[0]), 1
		} else {
			out = append(out, name[:n]...)
		}
		name = name[n:]
	}
	return string(out)
}

func (s *boltSource) scan(visit func(record) error) error {
	for _, b := range s.buckets {
		stored := table.Prefix(b.name)
		prefix := len(stored)
		err := b.from.ForEach(func(key, value []byte) (err error) {
			if childOf(b.from, key, value) != nil {
				return nil
			}
			if stored, err = table.AppendKey(stored[:prefix], string(key)); err != nil {
				return err
			}
			return visit(record{key: stored, value: value})
		})
		if err != nil {
			return fmt.Errorf("bucket %q: %w", b.name, err)
		}
	}
	return nil
}
