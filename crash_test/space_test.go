package crash

import (
	"bytes"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

// medium has the proportions of the defaults, and pages of a few disk blocks.
var medium = config{noSync: true, pageSize: 16 << 10, bufferSize: 256 << 10, arrayBytes: 1 << 20}

// diskUse returns the bytes in the blocks that are not holes, and the files' lengths.
func diskUse(t *testing.T, fs vfs.FS, dir string) (blocks, lengths int64) {
	const blockSize = 4096
	for _, name := range files(t, fs, dir, "") {
		b := readFile(t, fs, name)
		lengths += int64(len(b))
		for block := range slices.Chunk(b, blockSize) {
			if bytes.Count(block, []byte{0}) < len(block) {
				blocks += blockSize
			}
		}
	}
	return blocks, lengths
}

func TestDeletedKeysStayDeleted(t *testing.T) {
	t.Parallel()
	s, disk := simulated(t, tiny)
	s.fill(0, 600, 20)
	must(t, s.Flush())
	snapshot, err := s.Snapshot()
	must(t, err)
	old, before := maps.Clone(s.want), s.Stats()
	s.commit(write{span: &db.Range{Start: keyOf(200), End: keyOf(300)}})
	for i := 0; i < 600; i += 3 {
		s.commit(write{key: keyOf(i)})
	}
	for round := range 6 {
		for range 150 { // crowd the deleted keys' pages
			s.commit(write{key: append(keyOf(s.rng.IntN(100)+100*round), byte(s.rng.Uint32())), value: noise(s.rng, 20)})
		}
		s.verify()
		holds(t, snapshot, old)
		_, err := newExaminer(tiny, 1, newTally(), 0).mended(disk.Crash(uint64(round)), promise{afterCrash: only(s.want)})
		must(t, err)
	}
	if after := s.Stats(); after.Moves == before.Moves || after.Epochs == before.Epochs {
		t.Errorf("nothing was moved, or nothing rebuilt: %+v", after)
	}
	s.reopen()
	_ = snapshot.Close() // it has outlived its store
	s.verify()
}

func TestSpaceReturnsAfterDeletes(t *testing.T) {
	t.Parallel()
	const n = 30_000
	for name, deleteAllBut := range map[string]func(s *subject, keep int){
		"Delete": func(s *subject, keep int) {
			for i := keep + 1; i < keep+20; i++ {
				s.commit(write{key: keyOf(i)})
			}
		},
		"DeleteRange": func(s *subject, keep int) {
			must(t, s.DeleteRange(db.Range{Start: keyOf(keep + 1), End: keyOf(keep + 20)}))
			for i := keep + 1; i < keep+20; i++ {
				delete(s.want, string(keyOf(i)))
			}
		},
	} {
		s, disk := simulated(t, config{noSync: true, background: true, bufferSize: 1 << 20, arrayBytes: 8 << 20})
		s.fill(0, n, 200)
		for keep := 0; keep < n; keep += 20 {
			deleteAllBut(s, keep)
		}
		for try := 0; ; try++ { // the store acts once writes have paused
			used, _ := diskUse(t, disk.Kill(), storeDir)
			if used <= 2*s.want.bytes() {
				break
			} else if try == 400 {
				t.Fatalf("%s: %d bytes on disk for %d live: %+v", name, used, s.want.bytes(), s.Stats())
			}
			time.Sleep(50 * time.Millisecond)
		}
		s.verify()
		disk = disk.Kill()
		// A seek cannot walk keys that are no longer stored.
		stored := 0
		for _, name := range files(t, disk, storeDir, arraySuffix) {
			stored += bytes.Count(readFile(t, disk, name), []byte("key0"))
		}
		if stored > 3*len(s.want) {
			t.Errorf("%s: %d keys are stored for %d live", name, stored, len(s.want))
		}
	}
}

// Time is never measured here: the bytes that the worst call writes stand for its latency.
func TestQueuesStayFlat(t *testing.T) {
	t.Parallel()
	c := medium
	c.bufferSize, c.arrayBytes, c.pageSize = 32<<10, 128<<10, 4<<10
	s, disk := simulated(t, c)
	const queues, laps = 4, 11
	length := effort(500, 2000)
	var written int64
	disk.Intercept(func(op simfs.Op) simfs.Fault {
		if op.Kind == simfs.Write {
			written += op.Len
		}
		return simfs.Fault{}
	})
	var cost, worst, used [laps]int64
	for lap := range laps {
		for i := lap * length; i < (lap+1)*length; i++ {
			before := written
			for q := range byte(queues) {
				ws := writes{{key: append([]byte{q}, keyOf(i)...), value: noise(s.rng, 100)}}
				if lap > 0 {
					ws = append(ws, write{key: append([]byte{q}, keyOf(i-length)...)})
				}
				s.commit(ws...)
			}
			cost[lap], worst[lap] = cost[lap]+written-before, max(worst[lap], written-before)
		}
		used[lap], _ = diskUse(t, disk, storeDir)
	}
	s.verify()
	for name, series := range map[string][laps]int64{"bytes written": cost, "bytes written by the worst call": worst, "disk use": used} {
		if early, late := slices.Max(series[1:6]), slices.Max(series[6:]); late > early*3/2 {
			t.Errorf("%s grew, lap by lap: %d", name, series)
		}
	}
	if live := s.want.bytes(); slices.Max(used[:]) > 3*live {
		t.Errorf("disk use was %d, lap by lap, for %d live bytes", used, live)
	}
}

// filledFactor is what the guide gives for the size of a copy without holes, over the live bytes.
const filledFactor = 10

func TestCopyWithoutHoles(t *testing.T) {
	t.Parallel()
	n := effort(8_000, 30_000)
	for name, load := range map[string]func(*subject){
		"random": func(s *subject) { s.fill(0, n, 100) },
		"ascending": func(s *subject) {
			for i := 0; i < n; i += 10 {
				s.fill(i, i+10, 100)
			}
		},
		"series": func(s *subject) {
			for i := range n {
				s.commit(write{key: append([]byte{byte(i % 20)}, keyOf(i)...), value: noise(s.rng, 100)})
			}
		},
	} {
		s, disk := simulated(t, medium)
		load(s)
		must(t, s.Close())
		dir := t.TempDir()
		for _, name := range files(t, disk, storeDir, "") {
			writeFile(t, unsynced{vfs.OS()}, filepath.Join(dir, path.Base(name)), readFile(t, disk, name))
		}
		_, size := diskUse(t, vfs.OS(), dir)
		t.Logf("%s: the copy is %.1f times the live bytes", name, float64(size)/float64(s.want.bytes()))
		if size > filledFactor*s.want.bytes() {
			t.Errorf("%s: want at most %d times", name, filledFactor)
		}
		twin := newSubject(t, medium, unsynced{vfs.OS()}, dir)
		twin.want = s.want
		twin.fill(0, 3000, 100)
		twin.verify()
	}
}
