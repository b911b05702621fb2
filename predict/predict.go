// Package predict forecasts where new keys will land among the stored ones.
//
// The store asks for a forecast whenever it lays records out on pages, and leaves
// room where the forecast says. A forecast is a distribution over the gaps between
// stored records, so its running sum is a CDF over ranks, whatever the keys look
// like. A wrong forecast costs moves, and never correctness.
//
// Every stored record carries its age, and that is all the state a model needs.
// So a model is as fresh as the last write, and survives a restart.
package predict

// History is a stretch of stored records, in key order. It is valid only during
// the call that receives it, and must not be changed.
type History struct {
	// Ages holds, for each record, about how many bytes were written after it.
	Ages []float32
	// Key returns the key of the i'th record.
	Key func(i int) []byte
}

// Predictor is a model of the keys to come. A store calls it from one goroutine
// at a time, and it must not call that store.
type Predictor interface {
	// Predict sets gaps[i] to the share of the coming keys that will land just
	// before record i. gaps arrives zeroed, and has one last element for the keys
	// past the last record. What the shares leave of 1 is spread evenly. Shares
	// that sum to more than 1 are scaled down.
	Predict(h History, gaps []float32)
}

// Even returns the predictor that predicts nothing, so that room is left evenly.
func Even() Predictor { return even{} }

type even struct{}

func (even) Predict(History, []float32) {}

// Default returns the predictor that a store uses unless told otherwise. It mixes
// the even spread, the CDF of recent keys, and fronts: runs of keys that advance
// up or down, as time series do. A back-test sets the mix. It hides the newest
// records, and weighs each model by how well it finds them from the rest.
func Default() Predictor { return mixture{} }
