package crash

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs/simfs"
)

// registers is the whole state of a history: a few keys' values, 0 if absent.
// Calls span keys, so the checker takes them together.
type registers [4]int

// effect is a finished call. It changes r as the call did, and reports whether
// the call's results are what r would give.
type effect func(r *registers) bool

var registersModel = porcupine.Model{
	Init: func() any { return registers{} },
	Step: func(state, call, _ any) (bool, any) {
		r := state.(registers)
		ok := call.(effect)(&r)
		return ok, r
	},
}

func registerKey(i int) []byte { return fmt.Appendf(nil, "%d", i) }

// Values are long, so that the calls keep flushes, moves and rebuilds going.
func registerValue(v int) []byte { return fmt.Appendf(nil, "%040d", v) }

func readRegister(r reader, i int) (int, error) {
	value, err := r.Get(registerKey(i))
	if errors.Is(err, db.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.Atoi(string(value))
}

// randomCall makes one call on store. v is a value that no other call writes.
func randomCall(t *testing.T, store *db.DB, rng *rand.Rand, v int) (effect, error) {
	i, j := rng.IntN(len(registers{})), rng.IntN(len(registers{}))
	put := func(i int) write { return write{key: registerKey(i), value: registerValue(v)} }
	switch rng.IntN(14) {
	case 0, 1:
		return func(r *registers) bool { r[i] = v; return true }, writes{put(i)}.to(store)
	case 2:
		return func(r *registers) bool { r[i] = 0; return true }, store.Delete(registerKey(i))
	case 3:
		return func(r *registers) bool { clear(r[:i]); return true }, store.DeleteRange(db.Range{End: registerKey(i)})
	case 4, 5:
		return func(r *registers) bool { r[i], r[j] = v, v; return true }, store.Apply(writes{put(i), put(j)}.batch())
	case 6:
		var got int
		err := store.Update(func(tx *db.Tx) (err error) {
			got, err = readRegister(tx, i)
			runtime.Gosched()
			return errors.Join(err, writes{put(j)}.to(tx))
		})
		return func(r *registers) bool { ok := r[i] == got; r[j] = v; return ok }, err
	case 7:
		err := store.Load(t.Context(), func(yield func(k, v []byte) bool) {
			_ = yield(registerKey(0), registerValue(v)) && yield(registerKey(3), registerValue(v))
		})
		return func(r *registers) bool { r[0], r[3] = v, v; return true }, err
	case 8:
		n, err := store.Count(db.Range{})
		return func(r *registers) bool {
			return int(n) == len(slices.DeleteFunc(slices.Clone(r[:]), func(v int) bool { return v == 0 }))
		}, err
	case 9:
		var got registers
		it := store.NewIterator(db.Range{})
		for key, value := range it.All() {
			got[key[0]-'0'], _ = strconv.Atoi(string(value)) // a bad one fails the comparison
			runtime.Gosched()
		}
		return func(r *registers) bool { return *r == got }, errors.Join(it.Err(), it.Close())
	case 10:
		var got registers
		err := store.View(func(s *db.Snapshot) (err error) {
			for i := 0; i < len(got) && err == nil; i++ {
				got[i], err = readRegister(s, i)
				runtime.Gosched()
			}
			return err
		})
		return func(r *registers) bool { return *r == got }, err
	}
	got, err := readRegister(store, i)
	return func(r *registers) bool { return r[i] == got }, err
}

// yielding lets other goroutines run at every file operation, as a slow disk would.
func yielding(simfs.Op) simfs.Fault {
	runtime.Gosched()
	return simfs.Fault{}
}

func TestHistoriesAreLinearizable(t *testing.T) {
	t.Parallel()
	const clients, calls = 5, 80
	for _, seed := range seeds(effort(10, 60)) {
		c := tiny
		c.background, c.noSync = true, seed%2 == 1
		s, disk := simulated(t, c)
		disk.Intercept(yielding)
		var clock atomic.Int64
		var running sync.WaitGroup
		history := make([]porcupine.Operation, clients*calls)
		for client := range clients {
			running.Go(func() {
				rng := rand.New(rand.NewPCG(seed, uint64(client)))
				for i := client * calls; i < (client+1)*calls; i++ {
					start := clock.Add(1)
					call, err := randomCall(t, s.DB, rng, i+1)
					history[i] = porcupine.Operation{ClientId: client, Input: call, Call: start, Return: clock.Add(1)}
					if err == nil && rng.IntN(50) == 0 {
						err = s.Compact(t.Context(), db.Range{})
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		running.Wait()
		must(t, s.Close())
		if !porcupine.CheckOperations(registersModel, history) {
			t.Fatalf("seed %d: the history is not linearizable", seed)
		}
		// The checker must be able to say no: here a read sees what nobody wrote.
		history[0].Input = effect(func(r *registers) bool { return r[0] < 0 })
		if porcupine.CheckOperations(registersModel, history) {
			t.Fatal("an impossible history passed")
		}
	}
}
