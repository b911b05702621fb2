package keys

import (
	"bytes"
	"math"
	"testing"
	"time"

	"github.com/lladb/db/table"
	"github.com/lladb/db/tools/lldump/internal/text"
)

func TestText(t *testing.T) {
	for want, parts := range map[string][]any{
		"ada,7,-1.0,1e+21,true,0x00ff":          {"ada", 7, -1.0, 1e21, true, []byte{0, 255}},
		`"7","a,b"," a","","\x1b","true",7 dni`: {"7", "a,b", " a", "", "\x1b", "true", "7 dni"},
		"2030-01-31T12:00:00.5Z,-Inf,NaN":       {time.Date(2030, 1, 31, 12, 0, 0, 5e8, time.UTC), math.Inf(-1), math.NaN()},
	} {
		key, _ := table.AppendKey(nil, parts...)
		if got, err := Format(nil, key); err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
		if back, err := Parse(nil, want, nil); err != nil || !bytes.Equal(back, key) {
			t.Errorf("%s is read as %x, %v; want %x", want, back, err, key)
		}
	}
}

func TestKnownKindsDecide(t *testing.T) {
	want, _ := table.AppendKey(nil, "7", 7.0, 7, time.Date(2030, 1, 31, 0, 0, 0, 0, time.UTC))
	if got, err := Parse(nil, "7,7,7.0,2030/01/31", []string{"string", "float", "int", "time"}); err != nil || !bytes.Equal(got, want) {
		t.Errorf("got %x, %v", got, err)
	}
	for s, kind := range map[string]Kind{
		"1,2": Int, "1.000": Int, "1.5": Int, "18446744073709551616": Int, "9007199254740993": Float, "1_0": Float, "inf": Float, "1e999": Float,
		"01/02/2030": Time, "yes": Bool, "0g": Bytes, `"a"b`: String,
	} {
		if got, err := Parse(nil, s, []string{string(kind)}); err == nil {
			t.Errorf("%s is read as the %s %x", s, kind, got)
		}
	}
}

// FuzzText checks that a printed key is safe to show, and can be typed again.
func FuzzText(f *testing.F) {
	f.Add("0x", int64(-1), 0.1)
	f.Fuzz(func(t *testing.T, s string, n int64, x float64) {
		key, _ := table.AppendKey(nil, s, n, x, []byte(s), s)
		shown, _ := Format(nil, key)
		if back, err := Parse(nil, string(shown), nil); err != nil || !bytes.Equal(back, key) || !bytes.Equal(text.Printable(shown), shown) {
			t.Fatalf("%x is shown as %q, and read as %x, %v", key, shown, back, err)
		}
	})
}
