package format

import (
	"bytes"
	"encoding/binary"
	"errors"
	"strings"
	"testing"
)

var sample = Header{Kind: Array, Store: 0x0102030405060708, Number: 42, PageSize: 1 << 16}

func TestNames(t *testing.T) {
	for _, kind := range []Kind{CommitLog, Array} {
		for _, number := range []uint64{0, 7, 999_999, 1_000_000, 1<<63 - 1} {
			if k, n, ok := ParseName(Name(kind, number)); !ok || k != kind || n != number {
				t.Errorf("%s parses as %c %d, %v", Name(kind, number), k, n, ok)
			}
		}
	}
	for _, name := range []string{"", MoveLogName, ".log", "000007", "7.log", "0000007.log", "+00007.lla", "000007.LLA", "000007.log.bak", "9223372036854775808.log"} {
		if _, _, ok := ParseName(name); ok {
			t.Errorf("%q passes for a file of ours", name)
		}
	}
}

func TestChecksumIsCRC32C(t *testing.T) {
	if got := Checksum(Checksum(0, []byte("1234")), []byte("56789")); got != 0xe3069283 {
		t.Errorf("the standard check value came out as %x", got)
	}
}

func TestHeaderNoticesEveryFlipAndCut(t *testing.T) {
	b := sample.Encode()
	if got, err := ReadHeader(bytes.NewReader(b), "f"); err != nil || got != sample || len(b) != HeaderSize {
		t.Fatalf("%d bytes gave %+v, %v", len(b), got, err)
	}
	for bit := range 8 * len(b) {
		flipped := bytes.Clone(b)
		flipped[bit/8] ^= 1 << (bit % 8)
		for _, bad := range [][]byte{flipped, b[:bit/8]} {
			if _, err := ReadHeader(bytes.NewReader(bad), "f"); !errors.Is(err, ErrCorrupt) {
				t.Fatalf("damage at bit %d gave %v", bit, err)
			}
		}
	}
	other := sample
	other.Store++
	if err := other.Verify(bytes.NewReader(b), "f"); !errors.Is(err, ErrCorrupt) {
		t.Errorf("another store's file gave %v", err)
	}
}

func TestNewerVersionIsNotDamage(t *testing.T) {
	b := sample.Encode()
	binary.LittleEndian.PutUint32(b[8:], Version+1)
	binary.LittleEndian.PutUint32(b[32:], Checksum(0, b[:32]))
	if _, err := ReadHeader(bytes.NewReader(b), "f"); !errors.Is(err, ErrNewer) || errors.Is(err, ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

type failingReader struct{ err error }

func (r failingReader) ReadAt([]byte, int64) (int, error) { return 0, r.err }

func TestReadAtTellsAShortFileFromAFailingDisk(t *testing.T) {
	var d *Damage
	if err := ReadAt(strings.NewReader("12345"), "f", make([]byte, 4), 3); !errors.As(err, &d) || d.File != "f" || d.Offset != 5 {
		t.Errorf("a short file gave %v", err)
	}
	failure := errors.New("no disk")
	if err := ReadAt(failingReader{failure}, "f", make([]byte, 4), 0); !errors.Is(err, failure) || errors.Is(err, ErrCorrupt) {
		t.Errorf("a failing disk gave %v", err)
	}
}

func TestDamageNamesItsPlaceSafely(t *testing.T) {
	const place = "store is damaged: f at offset 9: why"
	for keys, d := range map[string]Damage{
		``:                             {},
		` (keys from "\x1b[2J" on)`:    {Ranged: true, Start: []byte("\x1b[2J")},
		` (keys from "" up to "\xff")`: {Ranged: true, End: []byte{0xff}},
	} {
		if d.File, d.Offset, d.Reason = "f", 9, "why"; d.Error() != place+keys {
			t.Errorf("got %q, want %q", d.Error(), place+keys)
		}
	}
}
