package crash

import (
	"fmt"
	"maps"
	"runtime"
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

func (t *tally) add(fingerprint uint64, labels []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, ok := t.states[fingerprint]; !ok {
		t.states[fingerprint] = struct{}{}
		for _, label := range labels {
			t.counts[label]++
		}
	}
}

func (t *tally) count(label string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[label]++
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

// The phases of the store's work.
const (
	inCommit     = "in: commit"
	inFlush      = "in: flush"
	inMove       = "in: move"
	inRebuild    = "in: rebuild"
	inCheckpoint = "in: checkpoint"
	inRewrite    = "in: move log rewrite"
	inRecovery   = "in: creation or recovery"
)

// phaseOf names the function that carries out each phase. An operation falls in
// a phase if that function is on its stack. The sweep requires states in every
// phase, so it fails if one of them is renamed.
var phaseOf = map[string]string{}

const module = "github.com/lladb/db"

// callers returns the store's functions on this goroutine's stack, innermost first.
func callers() (stack []runtime.Frame) {
	var pcs [64]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for more := true; more; {
		var f runtime.Frame
		f, more = frames.Next()
		name, ours := strings.CutPrefix(f.Function, module)
		if ours && !strings.HasPrefix(name, "/crash_test") && !strings.HasPrefix(name, "/vfs") {
			f.Function = name[strings.LastIndex(name, "/")+1:]
			stack = append(stack, f)
		}
	}
	return stack
}

// phases returns the phases that this goroutine is in.
func phases() (in []string) {
	for _, f := range callers() {
		if phase, ok := phaseOf[f.Function]; ok && !slices.Contains(in, phase) {
			in = append(in, phase)
		}
	}
	return in
}
