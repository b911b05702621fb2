package engine

import "time"

// lookAround is how often a store looks at what other processes have done.
const lookAround = 250 * time.Millisecond

// surroundingsLoop stops writes that would go into removed files, and has the space
// collected that followers have let go of.
func (e *Engine) surroundingsLoop() {
	ticker := time.NewTicker(lookAround)
	defer ticker.Stop()
	for {
		select {
		case <-e.closing.Done():
			return
		case <-ticker.C:
		}
		_ = e.fail(e.folder.Verify()) // the next write reports it
		if e.health() == Healthy {
			_ = e.fail(e.log.Resume()) // the frame that tells followers of a sync may have found no room
		}
		if e.followers.holding.Load() {
			e.Source.Signal()
		}
	}
}
