package crash

import (
	"flag"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/vfs"
)

var updateFlag = flag.Bool("update", false, "write the fixture of the present format version anew")

// fixtureWrites is the history of every fixture. It may never change. It has all
// kinds of record in the arrays and again, unflushed, in the commit log.
func fixtureWrites() (history []writes) {
	for round := range 25 {
		var ws writes
		for i := range 10 {
			n := (round*10 + i) * 37 % 200
			if round%4 == 3 {
				n = 100 // crowd one page, to have it moved
			}
			ws = append(ws, write{key: fmt.Appendf(keyOf(n), "/%d", i), value: fmt.Appendf(nil, "round %d", round)})
		}
		if round%12 == 0 {
			ws = append(ws,
				write{key: []byte{}, value: []byte{}},
				write{key: fmt.Appendf(nil, "large\xff%d", round), value: fmt.Appendf(nil, "%0400d", round)},
				write{key: fmt.Appendf(keyOf(37), "/%d", 1)},
				write{span: &db.Range{Start: keyOf(round * 5), End: keyOf(round*5 + 9)}},
				write{span: &db.Range{Start: []byte("large\xff9")}})
		}
		history = append(history, ws)
	}
	return history
}

func writeFixture(t *testing.T, dir string) {
	s, disk := simulated(t, config{pageSize: 256, bufferSize: 4 << 10, arrayBytes: 4 << 10})
	for i, ws := range fixtureWrites() {
		if i%2 == 0 {
			must(t, s.Flush())
		}
		s.commit(ws...)
	}
	if stats := s.Stats(); stats.Moves == 0 || stats.Splits == 0 {
		t.Fatalf("the fixture needs a move and a split: %+v", stats)
	}
	must(t, os.RemoveAll(dir))
	must(t, os.MkdirAll(dir, 0o755))
	for _, name := range files(t, disk, storeDir, "") { // as a killed process leaves them
		must(t, os.WriteFile(filepath.Join(dir, path.Base(name)), readFile(t, disk, name), 0o644))
	}
}

func TestFixturesOpen(t *testing.T) {
	t.Parallel()
	fixture := func(version int) string { return filepath.Join("testdata", fmt.Sprint("v", version)) }
	if *updateFlag {
		writeFixture(t, fixture(format.Version))
	}
	for version := 1; version <= format.Version; version++ {
		want, dir := contents{}, t.TempDir()
		for _, ws := range fixtureWrites() {
			ws.change(want)
		}
		must(t, os.CopyFS(dir, os.DirFS(fixture(version))))
		store, err := db.Open(dir, &db.Options{ReadOnly: true})
		must(t, err)
		holds(t, store, want)
		must(t, store.Close())

		s := newSubject(t, config{}, vfs.OS(), dir)
		s.want = want
		s.verify()
		s.commit(s.random(200, 200)...)
		s.reopen()
		s.verify()
	}
}
