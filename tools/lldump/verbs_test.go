package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/record"
)

var fullSize = flag.Bool("full-size", false, "dump and load a value of the largest size, which takes some GiB of memory")

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// call runs a command line in this process.
func call(ctx context.Context, in io.Reader, out io.Writer, args ...string) error {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(in)
	root.SetOut(out)
	root.SetErr(out)
	return root.ExecuteContext(ctx)
}

func storeOf(t *testing.T, records map[string][]byte) string {
	dir := t.TempDir()
	store, err := db.Open(dir, &db.Options{NoSync: true})
	must(t, err)
	for key, value := range records {
		must(t, store.Put([]byte(key), value))
	}
	must(t, store.Close())
	return dir
}

// lookingVerbs returns command lines for all the verbs that only read dir.
func lookingVerbs(dir, key string) (lines [][]string) {
	for _, verb := range []string{"stats", "scan", "count", "dump", "arrays", "pages", "wal", "model", "map", "check", "tables"} {
		lines = append(lines, []string{verb, dir}, []string{verb, dir, "--json"})
	}
	return append(lines, []string{"report", dir}, []string{"get", dir, key, "--json"})
}

func TestDumpThenLoadIsIdentical(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	rng := rand.New(random)
	noise := func(n int) []byte {
		b := make([]byte, n)
		_, _ = random.Read(b)
		return b
	}
	largest := 5 << 20
	if *fullSize {
		largest = record.MaxValue
	}
	want := map[string][]byte{"": {}, string(noise(record.MaxKey)): noise(largest), "\ufeff \"\r\n": []byte("\\\t\r\n ")}
	for range 2000 {
		want[string(noise(1+rng.IntN(4)))] = noise(rng.IntN(4))
	}
	from, to := storeOf(t, want), t.TempDir()
	r, w := io.Pipe()
	go func() { w.CloseWithError(call(t.Context(), nil, w, "dump", from)) }()
	must(t, call(t.Context(), r, io.Discard, "load", to, "-"))
	must(t, readStore(to, func(store *db.DB) error {
		it := store.NewIterator(db.Range{})
		for key, value := range it.All() {
			if old, ok := want[string(key)]; !ok || !bytes.Equal(old, value) {
				t.Errorf("key %.20q differs", key)
			}
			delete(want, string(key))
		}
		return errors.Join(it.Err(), it.Close())
	}))
	if len(want) > 0 {
		t.Errorf("%d keys are missing", len(want))
	}
}

func TestLoadNamesAnOversizedKey(t *testing.T) {
	err := call(t.Context(), strings.NewReader("a\n"+strings.Repeat("k", record.MaxKey+1)), io.Discard, "load", t.TempDir(), "-")
	if got := fmt.Sprint(err); !strings.Contains(got, "line 2: the key has 8193 bytes") || !strings.Contains(got, "stored 1 row") {
		t.Errorf("got %v", err)
	}
}

func TestKeysStayText(t *testing.T) {
	const hostile = "\x1b]0;\a\u009b\u202e</title><script>"
	records := map[string][]byte{}
	for i := range 4000 {
		records[fmt.Sprint(hostile, i)] = bytes.Repeat([]byte(hostile), 20)
	}
	dir := storeOf(t, records)
	array := fmt.Sprint(usedPages(t, dir)[0].Array)
	for _, args := range append(lookingVerbs(dir, hostile+"1"), []string{"page", dir, array, "0", "--bytes"}, []string{"page", dir, array, "0", "--json"}) {
		var out strings.Builder
		must(t, call(t.Context(), nil, &out, args...))
		if strings.ContainsAny(out.String(), "\x1b\a\u009b\u202e") {
			t.Errorf("%s prints a control character", args)
		}
		if args[0] == "report" && (strings.Contains(out.String(), "<script") || !strings.Contains(out.String(), "&lt;script")) {
			t.Error("the report does not show markup as text")
		}
	}
}

func TestEveryVerbOnAnEmptyStore(t *testing.T) {
	dir := storeOf(t, nil)
	for _, args := range append(lookingVerbs(dir, "a"), []string{"backup", dir, t.TempDir()}, []string{"salvage", dir, t.TempDir()}, []string{"compact", dir}) {
		var out strings.Builder
		if err := call(t.Context(), nil, &out, args...); (err != nil) != (args[0] == "get") || strings.Contains(out.String(), "NaN") {
			t.Errorf("%s: %v: %s", args, err, out.String())
		}
	}
}

func TestEveryVerbOnDamagedStores(t *testing.T) {
	whole, rng := t.TempDir(), rand.New(rand.NewPCG(3, 4))
	must(t, growStore(whole))
	entries, err := os.ReadDir(whole)
	must(t, err)
	for _, entry := range entries {
		for how, damage := range []func(b []byte) []byte{
			func([]byte) []byte { return nil },
			func(b []byte) []byte { return b[:len(b)/3] },
			func(b []byte) []byte {
				for range 1 + len(b)/500 {
					b[rng.IntN(len(b))] ^= 1 << rng.IntN(8)
				}
				return b
			},
		} {
			dir, rescued := t.TempDir(), t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS(whole)))
			b, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, entry.Name()), damage(b), 0o600)))
			must(t, call(t.Context(), nil, io.Discard, "salvage", dir, rescued))
			must(t, call(t.Context(), nil, io.Discard, "check", rescued))
			_, number, _ := format.ParseName(entry.Name())
			for _, args := range append(lookingVerbs(dir, "k0"), []string{"page", dir, fmt.Sprint(number), "1"}, []string{"backup", dir, t.TempDir()}, []string{"compact", dir}) {
				err := call(t.Context(), nil, io.Discard, args...)
				if code := exitCode(err); code != exitOK && code != exitNotFound && code != exitDamage {
					t.Errorf("damage %d to %s: %s: exit code %d: %v", how, entry.Name(), args[0], code, err)
				}
			}
		}
		if testing.Short() {
			break
		}
	}
}

func TestInterruptedCopiesLeaveNoStore(t *testing.T) {
	dir := storeOf(t, map[string][]byte{"a": nil})
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, verb := range []string{"salvage", "backup"} {
		dest := t.TempDir()
		if err := call(ctx, nil, io.Discard, verb, dir, dest); exitCode(err) != exitInterrupted {
			t.Errorf("%s: got %v", verb, err)
		}
		if call(t.Context(), nil, io.Discard, "count", dest) == nil {
			t.Errorf("%s left a store that opens", verb)
		}
		must(t, call(t.Context(), nil, io.Discard, verb, dir, dest))
	}
}

func TestEveryVerbHasExamples(t *testing.T) {
	for _, verb := range newRootCommand().Commands() {
		if !strings.Contains(verb.Example, "lldump "+verb.Name()) {
			t.Errorf("%s has no example", verb.Name())
		}
	}
}
