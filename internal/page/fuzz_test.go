package page

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
)

// FuzzPage reads arbitrary bytes as a page: as they are, and repaired so that they get
// past the checksums. No reader may panic, and on a page that Audit passes all must agree.
func FuzzPage(f *testing.F) {
	rng := rand.New(rand.NewPCG(1, 1))
	f.Add([]byte{}, []byte{})
	for runs := 1; runs <= 6; runs++ {
		p, _ := randomPage(rng, runs, 8)
		f.Add(p, []byte("ppppppa"))
	}
	f.Fuzz(func(t *testing.T, data, key []byte) {
		data = slices.Clip(data[:min(len(data), MaxSize)])
		readAnyPage(t, data, key)
		p, sum := repair(data)
		noError(t, Verify(p, 0, 0, sum))
		readAnyPage(t, p, key)
	})
}

// repair returns the runs of data that parse, with the right fingerprints and checksums.
func repair(data []byte) (p []byte, sum uint32) {
	p, end := bytes.Clone(data), 0
	for r, err := RunAt(p, 0); err == nil; r, err = RunAt(p, r.End) {
		for i := range r.Count {
			if rec := RecordAt(p, r.Offset(p, i)); rec != nil {
				p[r.Start+headerSize+i] = byte(Hash(rec.Key()))
			}
		}
		sum, end = format.Checksum(sum, p[r.Start:r.End-4]), r.End
		le.PutUint32(p[end-4:], sum)
	}
	return p[:end:end], sum
}

func readAnyPage(t *testing.T, p, key []byte) {
	passed := func(err error) bool {
		if err != nil && !errors.Is(err, ErrMalformed) && !errors.Is(err, ErrChecksum) {
			t.Fatalf("unexpected error %v", err)
		}
		return err == nil
	}
	found := func(r record.Record, err error) {
		if passed(err) && r != nil && (!bytes.Equal(r.Key(), key) || len(record.First(r)) != len(r)) {
			t.Fatalf("key %q gave the record %q", key, r)
		}
	}
	passed(Verify(p, 0, 0, 0))
	passed(Verify(p, len(key), 0, 0))
	found(Search(p, key, Hash(key)))
	if x, _, err := NewIndex(p, MaxSize); passed(err) {
		found(x.Find(p, key, Hash(key)))
		if x.Size() > 4*len(p)+128 {
			t.Fatalf("an index of %d bytes for a page of %d", x.Size(), len(p))
		}
	}
	if o, err := NewOrder(p); passed(err) {
		if rank, err := o.Rank(p, key); passed(err) && (rank < 0 || rank > len(o.Offsets)) {
			t.Fatalf("rank %d among %d keys", rank, len(o.Offsets))
		}
	}
	_, _, err := Ends(p)
	passed(err)
	items, err := AppendLive(nil, p, 1000)
	passed(err)
	for _, it := range items {
		if kind := it.Record.Kind(); kind != record.Put && kind != record.Large || !(it.Age >= 0) {
			t.Fatalf("the live record %q has the age %v", it.Record, it.Age)
		}
	}
	if Audit(p) == nil {
		checkReaders(t, p, newestOf(p), key)
	}
}
