package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/tuning"
)

const releasedFile = "testdata/released.txt"

var release = flag.Bool("release", false, "add today's verbs, flags and JSON fields to "+releasedFile)

// facts is a set of things that a script may rely on, each a line of releasedFile.
type facts map[string]bool

func (f facts) add(format string, args ...any) { f[fmt.Sprintf(format, args...)] = true }

// TestReleasedInterfaceLasts fails when a verb, flag, exit code or JSON field that
// was released is gone or has changed its type. New ones pass.
func TestReleasedInterfaceLasts(t *testing.T) {
	now := facts{}
	now.addCommandLine()
	for _, args := range jsonCommands(t) {
		now.addOutput(t, args)
	}
	file, err := os.ReadFile(releasedFile)
	must(t, err)
	for line := range strings.Lines(string(file)) {
		if line = strings.TrimSpace(line); !now[line] {
			t.Errorf("released, and now gone: %s", line)
		}
	}
	if *release && !t.Failed() {
		must(t, os.WriteFile(releasedFile, []byte(strings.Join(slices.Sorted(maps.Keys(now)), "\n")+"\n"), 0o666))
	}
}

func (f facts) addCommandLine() {
	f.add("exit codes: done %d, not found %d, misuse %d, damage %d, locked %d, failure %d, interrupted %d",
		exitOK, exitNotFound, exitMisuse, exitDamage, exitLocked, exitFailure, exitInterrupted)
	root := newRootCommand()
	root.InitDefaultVersionFlag()
	for _, verb := range append(root.Commands(), root) {
		for n := range 4 {
			if verb != root && verb.ValidateArgs(make([]string, n)) == nil {
				f.add("%s: %d arguments", verb.Name(), n)
			}
		}
		verb.Flags().VisitAll(func(option *pflag.Flag) {
			if option.NoOptDefVal != "" {
				f.add("%s: --%s", verb.Name(), option.Name)
			} else {
				f.add("%s: --%s VALUE, by default %q", verb.Name(), option.Name, strings.Trim(option.DefValue, "[]"))
			}
			if option.Shorthand != "" {
				f.add("%s: -%s is --%s", verb.Name(), option.Shorthand, option.Name)
			}
		})
	}
}

// addOutput adds the fields that a command line prints. Some lines are meant to meet damage.
func (f facts) addOutput(t *testing.T, args []string) {
	var out bytes.Buffer
	if err := call(t.Context(), strings.NewReader(countingLines("%d", 200)), &out, append(args, "--json")...); err != nil && exitCode(err) != exitDamage {
		t.Errorf("%s: %v", args, err)
	}
	for line := range bytes.Lines(out.Bytes()) {
		f.addValue(t, args[0]+": JSON ", line)
	}
}

func (f facts) addValue(t *testing.T, path string, value json.RawMessage) {
	kind := "number"
	switch value[0] {
	case '{':
		var members map[string]json.RawMessage
		must(t, json.Unmarshal(value, &members))
		for name, member := range members {
			f.addValue(t, path+"."+name, member)
		}
		return
	case '[':
		var elements []json.RawMessage
		must(t, json.Unmarshal(value, &elements))
		for _, element := range elements {
			f.addValue(t, path+"[]", element)
		}
		kind = "array"
	case '"':
		kind = "string"
		if field := filepath.Ext(path); field == ".type" || field == ".kind" || field == ".format" {
			kind = string(value) // scripts select by these
		}
	case 't', 'f':
		kind = "boolean"
	case 'n':
		return // whether a field is null depends on the store
	}
	f.add("%s %s", path, kind)
}

// jsonCommands returns command lines that between them print every JSON field.
func jsonCommands(t *testing.T) [][]string {
	grown := t.TempDir()
	must(t, growStore(grown))
	small := storeOf(t, map[string][]byte{"a": []byte("b"), "\xff": {0xff}, "large": bytes.Repeat([]byte("x"), 1<<20)})
	damaged, crashed := damagedCopy(t, grown), crashedStore(t)
	csv := filepath.Join(t.TempDir(), "titled.csv")
	must(t, os.WriteFile(csv, []byte("Title\nkey,value\na,b\n"), 0o600))

	series := t.TempDir() // its keys rise, so the model expects more at their end
	must(t, call(t.Context(), strings.NewReader(countingLines("%06d", 500)), io.Discard, "load", series, "-"))

	lines := [][]string{
		{"model", series},
		{"get", small, "a"}, {"get", small, "\xff"}, {"get", small, "61", "--hex"},
		{"scan", small}, {"scan", small, "--hex"}, {"dump", small}, {"dump", small, "--hex"},
		{"model", seriesStore(t)}, {"wal", crashed}, {"check", damaged}, {"salvage", damaged, t.TempDir()},
		{"load", t.TempDir(), "-"}, {"load", t.TempDir(), csv}, {"simulate", "-"}, {"backup", small, t.TempDir()},
	}
	for _, verb := range []string{"count", "stats", "map", "model", "arrays", "pages", "wal"} {
		lines = append(lines, []string{verb, grown})
	}
	for _, dir := range []string{small, grown} {
		p := usedPages(t, dir)[0]
		lines = append(lines, []string{"page", dir, fmt.Sprint(p.Array), fmt.Sprint(p.Page), "--bytes"})
	}
	return append(lines, []string{"compact", small})
}

func usedPages(t *testing.T, dir string) []pageJSON {
	var out bytes.Buffer
	var list struct{ Pages []pageJSON }
	must(t, call(t.Context(), nil, &out, "pages", dir, "--json"))
	must(t, json.Unmarshal(out.Bytes(), &list))
	return slices.DeleteFunc(list.Pages, func(p pageJSON) bool { return p.UsedBytes == 0 })
}

// damagedCopy copies a store, and spoils a page that has keys on both sides.
func damagedCopy(t *testing.T, dir string) string {
	dest, p := t.TempDir(), usedPages(t, dir)[1]
	must(t, os.CopyFS(dest, os.DirFS(dir)))
	file, err := os.OpenFile(filepath.Join(dest, format.Name(format.Array, p.Array)), os.O_WRONLY, 0)
	must(t, err)
	_, err = io.WriteString(io.NewOffsetWriter(file, p.Offset+int64(p.UsedBytes/2)), "spoiled")
	must(t, errors.Join(err, file.Close()))
	return dest
}

// seriesStore returns a store whose model has fronts: places where keys keep arriving.
func seriesStore(t *testing.T) string {
	dir, opts := t.TempDir(), &db.Options{NoSync: true, PageSize: 512, WriteBufferSize: 4 << 10}
	tuning.Set(opts, tuning.Knobs{Inline: true})
	store, err := db.Open(dir, opts)
	must(t, err)
	for i := range 2000 {
		must(t, store.Put(fmt.Appendf(nil, "series%d/%04d", i%4, i), []byte("value")))
	}
	must(t, store.Close())
	return dir
}

// crashedStore returns a store whose commit log has a write of each kind.
func crashedStore(t *testing.T) string {
	dir, crashed, opts := t.TempDir(), t.TempDir(), new(db.Options)
	tuning.Set(opts, tuning.Knobs{Inline: true})
	store, err := db.Open(dir, opts)
	must(t, err)
	var b db.Batch
	b.Put([]byte("a"), []byte("b"))
	b.Put([]byte{0xff}, []byte{0xff})
	b.Delete([]byte("c"))
	b.DeleteRange(db.Prefix([]byte("d")))
	must(t, errors.Join(store.Apply(&b), os.CopyFS(crashed, os.DirFS(dir)), store.Close()))
	return crashed
}
