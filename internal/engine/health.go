package engine

// Health says whether a store takes writes.
type Health string

// The states of a store.
const (
	Healthy    Health = "healthy"
	Recovering Health = "recovering"
	Failed     Health = "failed"
)
