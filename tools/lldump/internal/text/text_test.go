package text

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func TestEscapeIsSafeAndLossless(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	pieces := []string{"a", "x", `\`, "\x1b[2J", "\x9b", "\u009b", "\u202e", "\n", "\r", "\t", "\x7f", "é", "\xc3", "\ufffd"}
	for range 5000 {
		var in []byte
		for range rng.IntN(8) {
			in = append(in, pieces[rng.IntN(len(pieces))]...)
		}
		escaped := string(Escape(nil, in))
		if back, err := strconv.Unquote(`"` + escaped + `"`); err != nil || back != string(in) {
			t.Fatalf("%q is escaped as %s, which reads back as %q, %v", in, escaped, back, err)
		}
		for _, shown := range []string{escaped, string(Printable(in)), Clip(in, 3)} {
			if strings.ContainsAny(shown, "\x1b\u009b\u202e\r\x7f\ufffd") {
				t.Fatalf("%q is shown as %q", in, shown)
			}
		}
	}
}

func TestClipKeepsCharactersWhole(t *testing.T) {
	if got := Clip([]byte("aéé"), 4); got != "aé…" {
		t.Errorf("got %q", got)
	}
}

func TestLongLines(t *testing.T) {
	long := strings.Repeat("x", 3*headSize)
	r, err := NewReader(strings.NewReader(long+"\r\n"+long+long), "")
	if err != nil {
		t.Fatal(err)
	}
	r.MaxLine = 4 * headSize
	if line, err := r.Line(); err != nil || string(line) != long {
		t.Fatalf("got %d bytes, %v", len(line), err)
	}
	if _, err := r.Line(); err == nil || !strings.HasPrefix(err.Error(), "line 2: the line is longer than") {
		t.Fatalf("got %v", err)
	}
}
