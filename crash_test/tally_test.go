package crash

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
)

// What a tally counts besides steps and phases.
const (
	secondCrash    = "second crash, during recovery"
	afterRecovery  = "second crash, after recovery"
	readOnlyOpens  = "(read-only opens)"
	killedOpens    = "(opens after a kill)"
	wholeBackups   = "(backups found whole)"
	refusedBackups = "(unfinished backups refused)"
)

// tally counts crash states, once each, by where they fell.
type tally struct {
	mu     sync.Mutex
	states map[uint64]struct{}
	counts map[string]int
}

func newTally() *tally { return &tally{states: map[uint64]struct{}{}, counts: map[string]int{}} }

// isNew records a state, and reports whether this is its first time.
func (t *tally) isNew(fingerprint uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	_, seen := t.states[fingerprint]
	t.states[fingerprint] = struct{}{}
	return !seen
}

func (t *tally) count(label string) { t.add(label, 1) }

func (t *tally) add(label string, n int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[label] += n
}

func (t *tally) distinct() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.states)
}

func (t *tally) String() string {
	var b strings.Builder
	for _, label := range slices.Sorted(maps.Keys(t.counts)) {
		fmt.Fprintf(&b, "\n%9d  %s", t.counts[label], label)
	}
	return b.String()
}

func (t *tally) require(tb testing.TB, least int, labels ...string) {
	tb.Helper()
	for _, label := range labels {
		if t.counts[label] < least {
			tb.Errorf("%s: counted %d, want at least %d", label, t.counts[label], least)
		}
	}
}
