// Package recipes is the code of docs/recipes.md, so that it is compiled and tested.
package recipes

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/table"
)

func readingKey(sensor string, at time.Time) ([]byte, error) {
	return table.AppendKey([]byte("reading/"), sensor, at)
}

func countReadings(r db.Reader, sensor string, from, to time.Time) (int64, error) {
	start, err1 := readingKey(sensor, from)
	end, err2 := readingKey(sensor, to)
	if err := errors.Join(err1, err2); err != nil {
		return 0, err
	}
	return r.Count(db.Range{Start: start, End: end})
}

func pageFrom(r db.Reader, keys db.Range, from []byte, size int) (page []string, next []byte, err error) {
	it := r.NewIterator(keys)
	for key := range it.From(from) {
		if len(page) == size {
			next = bytes.Clone(key)
			break
		}
		page = append(page, string(key))
	}
	return page, next, it.Close()
}

func pageAt(s *db.Snapshot, keys db.Range, number, size int) (page []string, total int64, err error) {
	total, err1 := s.Count(keys)
	before, err2 := s.Rank(keys.Start)
	if err := errors.Join(err1, err2); err != nil || int64(number*size) >= total {
		return nil, total, err
	}
	first, _, err := s.At(before + int64(number*size))
	if err == nil {
		page, _, err = pageFrom(s, keys, first, size)
	}
	return page, total, err
}

type user struct{ Name, Email string }

var (
	users   = table.New[int, user]("users")
	byEmail = table.NewIndex(users, "email", func(_ int, u user) string { return u.Email }).Unique()
)

func userWithEmail(r db.Reader, email string) (user, error) {
	row, err := byEmail.Get(r, email)
	return row.Value, err
}

func touchSession(store *db.DB, token []byte) (session []byte, err error) {
	err = store.Update(func(tx *db.Tx) error {
		if session, err = tx.Get(token); err != nil {
			return err
		}
		return tx.PutUntil(token, session, time.Now().Add(time.Hour))
	})
	return session, err
}

var jobs = table.New[uint64, string]("jobs")

func push(store *db.DB, job string) error {
	return store.Update(func(tx *db.Tx) error {
		n, err := jobs.NextSequence(tx)
		if err != nil {
			return err
		}
		return jobs.Put(tx, n, job)
	})
}

func pop(tx *db.Tx) (job string, err error) {
	for row, err := range jobs.All(tx) {
		if err != nil {
			return "", err
		}
		return row.Value, jobs.Delete(tx, row.Key)
	}
	return "", db.ErrNotFound
}

func increment(store *db.DB, key []byte) (n uint64, err error) {
	err = store.Update(func(tx *db.Tx) error {
		old, err := tx.Get(key)
		if err == nil {
			n, _ = binary.Uvarint(old)
		} else if !errors.Is(err, db.ErrNotFound) {
			return err
		}
		n++
		return tx.Put(key, binary.AppendUvarint(nil, n))
	})
	return n, err
}

func mirror(ctx context.Context, store *db.DB, keys db.Range, apply func(db.Change)) error {
	snapshot, watcher, err := store.Watch(keys)
	if err != nil {
		return err
	}
	defer func() { _ = watcher.Close() }()
	apply(db.Change{Op: db.OpDeleteRange, Range: keys})
	it := snapshot.NewIterator(keys)
	for key, value := range it.All() {
		apply(db.Change{Op: db.OpPut, Key: bytes.Clone(key), Value: bytes.Clone(value), Deadline: it.Deadline()})
	}
	for err = errors.Join(it.Close(), snapshot.Close()); err == nil; {
		var commit []db.Change
		commit, err = watcher.Next(ctx)
		for _, change := range commit {
			apply(change)
		}
	}
	return err
}

func backUp(ctx context.Context, store *db.DB, pipe io.Writer) error {
	zip := gzip.NewWriter(pipe)
	return errors.Join(store.BackupTo(ctx, zip), zip.Close())
}

func restore(ctx context.Context, pipe io.Reader, dir string) error {
	zip, err := gzip.NewReader(pipe)
	if err != nil {
		return err
	}
	return db.Restore(ctx, zip, dir)
}

func countBeside(dir string, keys db.Range) (int64, error) {
	store, err := db.Open(dir, &db.Options{Follow: true})
	if err != nil {
		return 0, err
	}
	n, err := store.Count(keys)
	return n, errors.Join(err, store.Close())
}
