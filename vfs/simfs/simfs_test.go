package simfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lladb/db/vfs"
	"github.com/lladb/db/vfs/simfs"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t testing.TB, f vfs.File, s string, off int64) {
	t.Helper()
	_, err := f.WriteAt([]byte(s), off)
	check(t, err)
}

// durable makes a file that every crash leaves.
func durable(t testing.TB, d *simfs.Disk, name, s string) vfs.File {
	t.Helper()
	f, err := d.Create(name)
	check(t, err)
	write(t, f, s, 0)
	check(t, errors.Join(f.Sync(), d.SyncDir("/")))
	return f
}

func read(t testing.TB, d *simfs.Disk, name string) string {
	t.Helper()
	f, err := d.Open(name, false)
	check(t, err)
	size, err := f.Size()
	check(t, err)
	p := make([]byte, size)
	_, err = f.ReadAt(p, 0)
	check(t, errors.Join(err, f.Close()))
	return string(p)
}

// outcomes returns the different descriptions of many crashes.
func outcomes(d *simfs.Disk, describe func(*simfs.Disk) string) []string {
	seen := map[string]bool{}
	for seed := range uint64(2000) {
		seen[describe(d.Crash(seed))] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func expect(t *testing.T, got []string, want ...string) {
	t.Helper()
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("outcomes are %q, want %q", got, want)
	}
}

func TestWriteMeetsEveryFateWithinItsRange(t *testing.T) {
	d := simfs.New()
	old, fresh := strings.Repeat("o", 2048), strings.Repeat("n", 1000)
	write(t, durable(t, d, "f", old), fresh, 100)
	expect(t, outcomes(d, func(c *simfs.Disk) string {
		s := read(t, c, "f")
		switch own := s[100:1100]; {
		case s[:100]+s[1100:] != old[1000:]:
			return "harmed its neighbours"
		case own == fresh:
			return "kept"
		case own == old[:1000]:
			return "lost"
		case strings.Trim(own, "no") != "":
			return "garbled"
		case strings.Contains(own, "on"):
			return "torn"
		}
		return "cut"
	}), "kept", "lost", "garbled", "torn", "cut")
}

func TestWritesSurviveInAnyCombination(t *testing.T) {
	d := simfs.New()
	f := durable(t, d, "f", "")
	write(t, f, "first...", 0)
	write(t, f, "second..", 8)
	expect(t, outcomes(d, func(c *simfs.Disk) string {
		s := read(t, c, "f")
		return fmt.Sprint(strings.Contains(s, "first..."), strings.Contains(s, "second.."))
	}), "false false", "false true", "true false", "true true")
	check(t, f.Sync())
	expect(t, outcomes(d, func(c *simfs.Disk) string { return read(t, c, "f") }), "first...second..")
}

func TestTruncateAndPunchAreUnsynced(t *testing.T) {
	d := simfs.New()
	f := durable(t, d, "f", "abcdef")
	check(t, errors.Join(f.Punch(1, 1), f.Truncate(4)))
	expect(t, outcomes(d, func(c *simfs.Disk) string { return read(t, c, "f") }),
		"abcdef", "abcd", "a\x00cdef", "a\x00cd")
}

func TestFolderChangesAreLostUntilSynced(t *testing.T) {
	d := simfs.New()
	durable(t, d, "a", "1")
	durable(t, d, "gone", "2")
	check(t, errors.Join(d.Rename("a", "b"), d.Remove("gone")))
	_, err := d.Create("a")
	check(t, err)
	describe := func(c *simfs.Disk) (s string) {
		names, err := c.List("/")
		check(t, err)
		for _, name := range names {
			s += name + "=" + read(t, c, name) + " "
		}
		return s
	}
	expect(t, outcomes(d, describe),
		"a=1 ", "a=1 gone=2 ", "b=1 ", "b=1 gone=2 ", "a= b=1 ", "a= b=1 gone=2 ")
	check(t, d.SyncDir("/"))
	expect(t, outcomes(d, describe), "a= b=1 ")
}

func TestNewFolderIsLostUntilItsParentIsSynced(t *testing.T) {
	d := simfs.New()
	check(t, errors.Join(d.Mkdir("dir"), d.SyncDir("dir")))
	exists := func(c *simfs.Disk) string {
		_, err := c.List("dir")
		return fmt.Sprint(err == nil)
	}
	expect(t, outcomes(d, exists), "false", "true")
	check(t, d.SyncDir("."))
	expect(t, outcomes(d, exists), "true")
}

func TestFailedSyncDropsWrites(t *testing.T) {
	for _, cached := range []bool{false, true} {
		lost := 0
		for n := range 20 {
			d, data := simfs.New(), strings.Repeat("x", 10+n)
			f := durable(t, d, "f", "safe")
			write(t, f, data, 4)
			m, err := f.Map(int64(4 + len(data)))
			check(t, err)
			d.Intercept(func(simfs.Op) simfs.Fault { return simfs.Fault{Err: syscall.EIO, Cached: cached} })
			if err := f.Sync(); !errors.Is(err, syscall.EIO) {
				t.Fatalf("Sync: %v", err)
			}
			d.Intercept(nil)
			check(t, f.Sync())
			seen, stored := read(t, d, "f"), read(t, d.Crash(0), "f")
			want := stored
			if cached {
				want = "safe" + data
			}
			if seen != want || string(m.Bytes()) != want || stored[:4] != "safe" {
				t.Fatalf("cached=%v: read %q, mapped %q, stored %q", cached, seen, m.Bytes(), stored)
			}
			if stored != "safe"+data {
				lost++
			}
		}
		if lost == 0 {
			t.Errorf("cached=%v: a second Sync always saved the writes", cached)
		}
	}
}

func TestShortWrite(t *testing.T) {
	d := simfs.New()
	f := durable(t, d, "f", "")
	d.Intercept(func(simfs.Op) simfs.Fault { return simfs.Fault{Err: syscall.ENOSPC, Written: 2} })
	n, err := f.WriteAt([]byte("abcd"), 0)
	d.Intercept(nil)
	if got := read(t, d, "f"); n != 2 || !errors.Is(err, syscall.ENOSPC) || got != "ab" {
		t.Errorf("wrote %d, %v, leaving %q", n, err, got)
	}
}

func TestKillKeepsWritesUnsynced(t *testing.T) {
	d := simfs.New()
	f := durable(t, d, "f", "a")
	write(t, f, "b", 1)
	k := d.Kill()
	write(t, f, "zz", 0)
	if got := read(t, k, "f"); got != "ab" || k.Handles() != 0 || d.Handles() != 1 {
		t.Errorf("read %q with %d handles, %d on the original", got, k.Handles(), d.Handles())
	}
	expect(t, outcomes(k, func(c *simfs.Disk) string { return fmt.Sprint(read(t, c, "f") == "ab") }), "false", "true")
}

func TestSeedReplaysAndFingerprintFollowsBytes(t *testing.T) {
	d := simfs.New()
	for _, name := range []string{"a", "b", "c"} {
		write(t, durable(t, d, name, "old"), "new bytes", 1)
	}
	prints := map[uint64]string{}
	states := outcomes(d, func(c *simfs.Disk) string {
		s := fmt.Sprintf("%q %q %q", read(t, c, "a"), read(t, c, "b"), read(t, c, "c"))
		prints[c.Fingerprint()] = s
		return s
	})
	if len(prints) != len(states) {
		t.Errorf("%d fingerprints for %d states", len(prints), len(states))
	}
	for seed := range uint64(100) {
		if first := d.Crash(seed); first.Fingerprint() != d.Crash(seed).Fingerprint() {
			t.Fatalf("seed %d gave two states", seed)
		}
	}
}

// BenchmarkCrash crashes and maps a 64 MiB file that holds 64 KiB.
func BenchmarkCrash(b *testing.B) {
	const size = 64 << 20
	d := simfs.New()
	f := durable(b, d, "f", "")
	check(b, errors.Join(f.Truncate(size), f.Sync()))
	for i := range int64(16) {
		write(b, f, string(bytes.Repeat([]byte{1}, 4096)), i*size/16)
	}
	for seed := uint64(0); b.Loop(); seed++ {
		g, err := d.Crash(seed).Open("f", false)
		check(b, err)
		m, err := g.Map(size)
		check(b, err)
		check(b, m.Close())
	}
}
