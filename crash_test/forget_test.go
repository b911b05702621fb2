package crash

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/lladb/db/vfs/simfs"
)

// syncSite names the place that a sync comes from. One function may sync for several
// callers, so the name runs from the sync itself out to two lines of the engine.
func syncSite() string {
	var lines []string
	engine := 0
	for _, f := range callers() {
		if strings.HasPrefix(f.Function, "engine.") {
			if engine++; engine > 2 {
				break
			}
		}
		lines = append(lines, fmt.Sprintf("%s:%d", f.Function[strings.LastIndex(f.Function, ".")+1:], f.Line))
	}
	return strings.Join(lines, " < ")
}

func isSync(op simfs.Op) bool { return op.Kind == simfs.Sync || op.Kind == simfs.SyncDir }

// TestEverySyncIsNeeded tests the tests. It takes out each sync in turn, and
// wants the sweep to notice.
func TestEverySyncIsNeeded(t *testing.T) {
	if testing.Short() || raceDetector {
		t.Skip("long")
	}
	sites := map[string][]script{} // the scripts that reach each
	for _, seed := range seeds(24) {
		s, reached := newScript(seed, sweepSteps), map[string]bool{}
		must(t, (&trial{script: s, observe: func(op simfs.Op) (simfs.Fault, error) {
			if isSync(op) {
				reached[syncSite()] = true
			}
			return simfs.Fault{}, nil
		}}).run())
		for site := range reached {
			sites[site] = append(sites[site], s)
		}
	}
	each(t, slices.Sorted(maps.Keys(sites)), func(site string) error {
		for _, s := range sites[site] {
			if err := forgetting(site, s); err != nil {
				t.Logf("without %s:\n\t%.200s", site, strings.ReplaceAll(err.Error(), "\n", "; "))
				return nil
			}
		}
		return fmt.Errorf("nothing is lost without the sync in %s", site)
	})
}

// forgetting sweeps a script while the syncs of one site do nothing. To be
// quick, it cuts the power only from a forgotten sync to the end of the next step.
func forgetting(site string, s script) error {
	t := crashTrial(s, newTally(), 2*cutsPerOp)
	sweep, until := t.observe, -1
	t.observe = func(op simfs.Op) (fault simfs.Fault, err error) {
		if t.index <= until {
			fault, err = sweep(op)
		}
		if fault.Skip = isSync(op) && syncSite() == site; fault.Skip {
			until = t.index + 1
		}
		return fault, err
	}
	return t.run()
}
