package crash

import (
	"encoding/binary"
	"errors"
	"maps"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lladb/db"
)

// A value that expires starts with this mark and its deadline, so contents need no more.
const expiryMark = "until:"

func deadlineIn(value []byte) time.Time {
	if len(value) < len(expiryMark)+8 || string(value[:len(expiryMark)]) != expiryMark {
		return time.Time{}
	}
	return time.Unix(int64(binary.BigEndian.Uint64(value[len(expiryMark):])), 0)
}

// now is the system's clock. It stands at 0 but for an instant within each tick, and always
// for an examiner. So only what the store has recorded keeps a key expired.
func (c config) now() time.Time {
	if c.wall == nil {
		return time.Unix(0, 0)
	}
	return time.Unix(c.wall.Load(), 0)
}

// mayExpire gives half of the values a deadline, in a script that has a clock.
func (a *author) mayExpire(value []byte) []byte {
	if a.wall == nil || a.IntN(2) == 0 {
		return value
	}
	return append(binary.BigEndian.AppendUint64([]byte(expiryMark), uint64(a.second+1+a.Int64N(12))), value...)
}

const tickStep = "time passes"

// tick lets a reader see a later time, and then has a commit or a checkpoint follow.
func (a *author) tick() step {
	a.second += 1 + a.Int64N(3)
	now, wall, flush := a.second, a.wall, a.IntN(3) == 0
	expire := func(c contents) {
		maps.DeleteFunc(c, func(_ string, value []byte) bool {
			deadline := deadlineIn(value)
			return !deadline.IsZero() && deadline.Unix() <= now
		})
	}
	return step{name: tickStep, change: expire, syncs: flush, call: func(store *db.DB) error {
		err := store.Sync() // or a crash could leave the later time with earlier contents
		wall.Store(now)
		err = errors.Join(err, store.View(func(*db.Snapshot) error { return nil }))
		if wall.Store(0); flush {
			return errors.Join(err, store.Flush())
		}
		return errors.Join(err, store.Delete([]byte("absent")))
	}}
}

func TestCrashSweepOfExpiry(t *testing.T) {
	t.Parallel()
	tally := newTally()
	each(t, seeds(effort(2, 3)), func(seed uint64) error {
		s := newScriptWith(seed, effort(sweepSteps/3, sweepSteps/2), new(atomic.Int64))
		s.background = seed == 3
		return crashTrial(s, tally, 1).run()
	})
	if *seedFlag == 0 {
		tally.require(t, effort(1, 10), "step: "+tickStep, inFlush, inCheckpoint)
	}
}
