package db_test

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/tuning"
)

const coldRecords, burstRecords = 60_000, 30_000

// burstShape returns the i'th key of a burst that starts at spot.
type burstShape func(r *rand.Rand, spot uint64, i int) []byte

func burstKey(place uint64, i int) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, place), uint64(i))
}

var burstShapes = map[string]burstShape{
	"random, between two stored keys": func(r *rand.Rand, spot uint64, i int) []byte { return burstKey(spot+r.Uint64()>>32, i) },
	"random, among stored keys":       func(r *rand.Rand, spot uint64, i int) []byte { return burstKey(spot+r.Uint64()>>6, i) },
}

func (shape burstShape) keys(spot uint64) (keys [][]byte) {
	r := rand.New(rand.NewPCG(3, 4))
	for i := range burstRecords {
		keys = append(keys, shape(r, spot, i))
	}
	return keys
}

// burstCost loads uniform keys, shows the store every tenth key of the forecast,
// and returns the bytes rewritten from then to the end of the burst.
func burstCost(t *testing.T, burst, forecast [][]byte) int64 {
	opts := &db.Options{NoSync: true, WriteBufferSize: 256 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: true, ArrayBytes: 2 << 20})
	d := openStore(t, t.TempDir(), opts)

	value, r := make([]byte, 100), rand.New(rand.NewPCG(1, 2))
	for i := range coldRecords {
		noError(t, d.Put(burstKey(r.Uint64(), i), value))
	}
	noError(t, d.Flush())
	before := d.Stats()
	if forecast != nil {
		var sample [][]byte
		for i := 0; i < len(forecast); i += 10 {
			sample = append(sample, forecast[i])
		}
		d.Expect(sample)
	}
	for _, key := range burst {
		noError(t, d.Put(key, value))
	}
	noError(t, d.Flush())
	if n, err := d.Count(db.Range{}); n != coldRecords+burstRecords || err != nil {
		t.Fatalf("the store has %d records, %v", n, err)
	}
	after := d.Stats()
	return after.MovedBytes + after.RebuiltBytes - before.MovedBytes - before.RebuiltBytes
}

func TestExpectHalvesTheCostOfABurst(t *testing.T) {
	const here, elsewhere = 1 << 62, 3 << 62
	for name, shape := range burstShapes {
		t.Run(name, func(t *testing.T) {
			burst := shape.keys(here)
			without := burstCost(t, burst, nil)
			right := burstCost(t, burst, burst)
			wrong := burstCost(t, burst, shape.keys(elsewhere))
			t.Logf("rewrote %d bytes with no forecast, %d with a right one, %d with a wrong one", without, right, wrong)
			if without == 0 || right > without/2 {
				t.Error("a right forecast should save at least half")
			}
			if wrong > without*11/10 {
				t.Error("a wrong forecast should cost at most a tenth more")
			}
		})
	}
}
