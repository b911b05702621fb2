package main

import (
	"errors"
	"time"

	"github.com/lladb/db/bench/internal/engine"
	"github.com/lladb/db/bench/internal/host"
	"github.com/lladb/db/bench/internal/report"
)

// A key of the cache lives for so many times -time, and the run for so many lives.
// The first life fills the cache, and is not measured.
const lifeLaps, lives = 10, 4

// cacheClient puts new keys that expire, and knows which are alive.
type cacheClient struct {
	*client
	start  time.Time // a whole second
	life   int       // seconds
	firsts []int     // for each second since start, the number of its first key
}

func (c *cacheClient) second() int { return int(time.Since(c.start) / time.Second) }

// alive returns the number of the first key that is alive in a second.
func (c *cacheClient) alive(second int) int {
	if born := second - c.life + 1; born < len(c.firsts) {
		return c.firsts[max(born, 0)]
	}
	return c.writes
}

// round puts some keys, gets as many live ones, and gets one that has expired.
func (c *cacheClient) round() (ops int, err error) {
	const puts = 16
	now := c.second()
	for len(c.firsts) <= now {
		c.firsts = append(c.firsts, c.writes)
	}
	deadline, first := c.start.Add(time.Duration(now+c.life)*time.Second), c.alive(now)
	for range puts {
		key, value := c.prepare(c.writes, 0)
		if err := c.store.(engine.Expiring).PutUntil(key, value, deadline); err != nil {
			return 0, err
		}
		// The key may have expired since the round began.
		i := first + c.pick(c.writes-first)
		if err := c.get(i, true); err != nil && (i >= c.alive(c.second()) || c.get(i, false) != nil) {
			return 0, err
		}
	}
	if first == 0 {
		return 2 * puts, nil
	}
	return 2*puts + 1, c.get(c.pick(first), false)
}

// churn notes the calls a second of a full cache, and its greatest space.
func churn(t *trial) error {
	if err := t.open(engine.Settings{WriteBuffer: t.bufferMiB << 20, Cache: defaultCache}); err != nil {
		return err
	}
	life := lifeLaps * t.duration
	c := cacheClient{client: t.newClient(0), start: time.Now().Truncate(time.Second), life: max(int(life/time.Second), 1)}
	var space, withLogs float64
	var looked time.Time
	run := func(d time.Duration) (l lap, err error) {
		for l.start = time.Now(); l.elapsed < d && err == nil; l.elapsed = time.Since(l.start) {
			var ops int
			ops, err = c.round()
			l.ops += float64(ops)
			if live := float64(c.writes-c.alive(len(c.firsts)-1)) * recordSize; time.Since(looked) > life/20 && err == nil {
				var u host.Usage
				if u, err = host.Allocated(t.path); errors.Is(err, errors.ErrUnsupported) {
					err = nil
				}
				space, withLogs, looked = max(space, float64(u.Data)/live), max(withLogs, float64(u.Data+u.Logs)/live), time.Now()
			}
		}
		return l, err
	}
	if _, err := run(life); err != nil {
		return err
	}
	space, withLogs, looked = 0, 0, time.Time{}
	defer t.startProfile()()
	l, err := run((lives - 1) * life)
	t.size = c.writes - c.alive(len(c.firsts)-1)
	t.note(report.Rate, l.rate(), false)
	if withLogs > 0 {
		t.note(report.Space, space, false)
		t.note(report.SpaceWithLogs, withLogs, false)
	}
	return err
}
