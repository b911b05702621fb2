package values

import (
	"bytes"
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/lladb/db/tools/lldump/internal/text"
)

func TestToJSON(t *testing.T) {
	type row struct {
		Z string
		A []any
	}
	for _, c := range []struct {
		value      any
		want, lost string
	}{
		{row{"é\x1b", []any{nil, true, -300, uint64(math.MaxUint64), 2.0, 1e300}}, `{"Z":"é\u001b","A":[null,true,-300,18446744073709551615,2.0,1e+300]}`, ""},
		{nil, "null", ""},
		{[]any{time.Unix(1e9, 5), 1}, `["2001-09-09T01:46:40.000000005Z",1]`, "a time"},
		{[]byte{0, 1}, `"AAE="`, "bytes"},
		{"\xff", `"/w=="`, "bytes"},
		{float32(0.1), "0.1", "a float32"},
		{math.Inf(1), `"+Inf"`, "a float that is not finite"},
		{map[int]bool{7: true}, `{"7":true}`, "a map whose keys are not strings"},
		{msgpack.RawMessage{0xd4, 9, 0xff}, `{"extension":9,"base64":"/w=="}`, "an extension"},
	} {
		data, _ := msgpack.Marshal(c.value)
		got, lost, err := ToJSON(nil, data)
		if string(got) != c.want || lost != c.lost || err != nil {
			t.Errorf("got %s, %q, %v; want %s, %q", got, lost, err, c.want, c.lost)
		}
		if back, err := FromJSON(got); err != nil || bytes.Equal(back, data) != (lost == "") {
			t.Errorf("%s is stored as %x, %v, and was %x", got, back, err, data)
		}
	}
}

func TestFromJSONRefuses(t *testing.T) {
	for _, doc := range []string{"", "ada", "{} {}", "[18446744073709551616]", "1e999", `{"a":"\ud800"}`} {
		if data, err := FromJSON([]byte(doc)); err == nil {
			t.Errorf("%s is stored as %x", doc, data)
		}
	}
}

// FuzzToJSON checks that any bytes are refused, or shown as JSON that is safe to print.
func FuzzToJSON(f *testing.F) {
	for _, seed := range []string{"", "\xc1", "\xdd\xff\xff\xff\xff", "\x81\x81\x01\x01\x01", "\xd4\xff\x00", "\x81\xd4\x01\x00\xc0", "\x01\x01"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, _, err := ToJSON(nil, data); err == nil && (!json.Valid(got) || !bytes.Equal(text.Printable(got), got)) {
			t.Fatalf("%x is shown as %q", data, got)
		}
	})
}
