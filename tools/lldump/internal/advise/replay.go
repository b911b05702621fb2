// Package advise tells what predictions are worth on a user's records. It writes them
// to the real engine with predictions on and off, and describes the order of the keys.
package advise

import (
	"cmp"
	"context"
	"errors"
	"math/bits"
	"math/rand/v2"
	"sync"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
	"github.com/lladb/db/predict"
	"github.com/lladb/db/vfs"
)

// Steps is how many times a replay looks at its store, evenly along the rows.
const Steps = 48

// StandInSize is the size of the values that stand in where no row has one.
const StandInSize = 100

// The rows are replayed several times, and fill from fewestFlushes to twice as many write
// buffers. The mean does not turn on where the last rebuild falls. Few rows leave more to
// chance, and get more replays.
const (
	fewestFlushes              = 48
	fewestReplays, mostReplays = 3, 24
	replayedRows               = 120_000
)

// Row is a record, in order of arrival.
type Row struct{ Key, Value []byte }

// Cost is what a store has paid so far, for each byte of keys and values written to it.
type Cost struct {
	Rewritten   float64 // by moves and rebuilds
	Space       float64 // without the logs, and without what is about to be freed
	Compression float64 // live bytes over stored ones
}

// Course is the cost at each step.
type Course [Steps]Cost

// Settled returns the mean cost over the last quarter of the steps. Rebuilds come in
// waves, so any single step would be a matter of luck.
func (c *Course) Settled() (mean Cost) {
	last := c[Steps*3/4:]
	for _, step := range last {
		mean.Rewritten += step.Rewritten / float64(len(last))
		mean.Compression += step.Compression / float64(len(last))
		mean.Space += step.Space / float64(len(last))
	}
	return mean
}

// Comparison is the same rows in a store with predictions, and in one without.
type Comparison struct {
	Learned, Even Course
	Bytes         int64 // of keys and values
	PageSize      int
	StandIns      bool // no row had a value, so each got StandInSize random bytes

	replays int
}

// Compare replays rows, of which there are at least Steps, in stores in memory. Their
// pages and buffers shrink with the rows, so that those span several epochs.
func Compare(ctx context.Context, rows []Row) (*Comparison, error) {
	c := &Comparison{StandIns: true, replays: min(max(replayedRows/len(rows), fewestReplays), mostReplays)}
	for _, row := range rows {
		c.Bytes += int64(len(row.Key) + len(row.Value))
		c.StandIns = c.StandIns && len(row.Value) == 0
	}
	if c.StandIns {
		c.Bytes += int64(len(rows)) * StandInSize
	}
	c.PageSize = pageSize(c.Bytes, len(rows))
	var wg sync.WaitGroup
	var errs [2]error
	wg.Go(func() { errs[0] = c.average(ctx, rows, predict.Default(), &c.Learned) })
	wg.Go(func() { errs[1] = c.average(ctx, rows, predict.Even(), &c.Even) })
	wg.Wait()
	return c, cmp.Or(errs[:]...)
}

// pageSize gives the rows some thousands of pages, as a real store has, as far as a page
// then still holds enough records for its fill to even out.
func pageSize(bytes int64, rows int) int {
	const pages, fewestPages, smallest, usual = 4096, 512, 512, 64 << 10
	records := int64(min(max(rows/fewestPages, 8), 32))
	size := max(bytes/pages, records*bytes/int64(rows), smallest)
	return min(1<<(bits.Len64(uint64(size))-1), usual)
}

func (c *Comparison) average(ctx context.Context, rows []Row, p predict.Predictor, mean *Course) error {
	for i := range c.replays {
		flushes := int64(fewestFlushes + fewestFlushes*i/c.replays)
		opts := &db.Options{FS: vfs.Memory(), NoSync: true, Predictor: p, PageSize: c.PageSize, WriteBufferSize: int(max(1, c.Bytes/flushes))}
		tuning.Set(opts, tuning.Knobs{Inline: true}) // so that the same rows give the same figures
		store, err := db.Open("advise", opts)
		if err != nil {
			return err
		}
		if err := errors.Join(c.replay(ctx, store, rows, mean), store.Close()); err != nil {
			return err
		}
	}
	return nil
}

// replay writes the rows, and adds its share to each step of mean.
func (c *Comparison) replay(ctx context.Context, store *db.DB, rows []Row, mean *Course) error {
	noise, standIn := rand.NewChaCha8([32]byte{}), make([]byte, StandInSize)
	for step := range Steps {
		for _, row := range rows[len(rows)*step/Steps : len(rows)*(step+1)/Steps] {
			if c.StandIns {
				_, _ = noise.Read(standIn) // it cannot fail
				row.Value = standIn
			}
			if err := cmp.Or(ctx.Err(), store.Put(row.Key, row.Value)); err != nil {
				return err
			}
		}
		s := store.Stats()
		flushed := float64(max(1, s.UserBytes-s.BufferedBytes)) * float64(c.replays)
		mean[step].Rewritten += float64(s.MovedBytes+s.RebuiltBytes) / flushed
		mean[step].Compression += s.CompressionRatio / float64(c.replays)
		mean[step].Space += float64(s.AllocatedBytes-s.LogBytes-s.GarbageBytes) / flushed
	}
	return nil
}
