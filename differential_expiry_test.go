package db_test

import (
	"encoding/binary"
	"fmt"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/lladb/db"
)

// Pebble has no deadlines. So a value that expires starts with a mark and its deadline,
// and the test deletes it from Pebble when the clock gets there.
const expiryMark = 'D'

func deadlineIn(value []byte) time.Time {
	if len(value) == 0 || value[0] != expiryMark {
		return time.Time{}
	}
	return second(int64(binary.BigEndian.Uint64(value[1:])))
}

// record returns a value that may expire, and whether it has already.
func (p *pair) record() (value []byte, due bool) {
	if !p.expires || p.rng.IntN(3) == 0 {
		return p.value(), false
	}
	deadline := p.highest + 1 + p.rng.Int64N(1<<p.rng.IntN(8))
	if due = p.rng.IntN(20) == 0; due {
		deadline = p.wall.Load() - p.rng.Int64N(2)
	}
	return append(binary.BigEndian.AppendUint64([]byte{expiryMark}, uint64(deadline)), p.value()...), due
}

// putTheirs gives Pebble what record returned.
func putTheirs(theirs pebble.Writer, key, value []byte, due bool) error {
	if due {
		return theirs.Delete(theirKey(key), pebble.NoSync)
	}
	return theirs.Set(theirKey(key), value, pebble.NoSync)
}

// tick sets the system's clock forward or back.
func (p *pair) tick() {
	if p.rng.IntN(4) == 0 {
		noError(p.t, p.ours.View(func(*db.Snapshot) error { return nil })) // so that the store has seen this time
		p.wall.Store(p.highest - p.rng.Int64N(500))
		return
	}
	p.highest += 1 << p.rng.IntN(4)
	p.wall.Store(p.highest)
	keys, values := p.contents(p.theirs)
	for i, value := range values {
		if deadline := deadlineIn(value); !deadline.IsZero() && deadline.Unix() <= p.highest {
			noError(p.t, p.theirs.Delete(theirKey(keys[i]), pebble.NoSync))
		}
	}
}

// TestExpiryInMemoryAgainstPebble keeps the deadlines in the write buffer, over stored keys
// that have none. Counts then lean on what they remember, in views of many times.
func TestExpiryInMemoryAgainstPebble(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			p := newPair(t, 2*seed)
			p.opts.WriteBufferSize, p.expires = 32<<20, false
			for range 30 {
				p.batch()
			}
			p.reopen()
			p.expires = true
			for range 400 {
				p.write(p.ours, p.theirs)
				switch p.rng.IntN(12) {
				case 0:
					p.batch()
				case 1:
					p.transact()
				case 2, 3:
					p.tick()
				case 4:
					p.release(3)
					s, err := p.ours.Snapshot()
					noError(t, err)
					p.held = append(p.held, snapshots{s, p.theirs.NewSnapshot()})
				case 5, 6:
					for _, s := range p.held {
						p.ranks(s.ours, s.theirs)
					}
				case 7, 8:
					p.ranks(p.ours, p.theirs)
				default:
					p.read(p.ours, p.theirs)
				}
			}
			p.release(0)
			noError(t, p.ours.Backup(t.Context(), "copy"))
			opts := *p.opts
			opts.ReadOnly = true
			p.compareAll(openStore(t, "copy", &opts), p.theirs)
		})
	}
}
