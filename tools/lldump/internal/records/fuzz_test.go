package records

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// FuzzReader checks that any file is either read or refused by line.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{
		"key,value\n\"a\"\"\",1\n", `{"key":"\ud83d\ude00","value_base64":"AA=="}`, "\xff\xfea\x00",
		`[{"key":{"0":[1]}},[2]]`, "a\\x00\tb\n", gzipped("key\tvalue\n1\t2\n"), zstded(`{"key":1}`),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		for _, opts := range []Options{
			{}, {Format: JSONLines}, {Format: Scan}, {Keys: key("key"), WholeRow: true}, {Keys: key("key.0:int,value")},
			{NoHeader: true, Keys: key("1"), Value: "2", Encoding: text.Bytes},
		} {
			if _, _, err := readAll(file, opts); err != nil && !errors.As(err, new(*text.LineError)) {
				t.Fatalf("an error without a line: %v", err)
			}
		}
	})
}

// FuzzDocuments checks that whatever encoding/json takes for a value comes back byte for byte.
func FuzzDocuments(f *testing.F) {
	for _, seed := range []string{`1.0`, `"\\"`, "[{\"]\":\n\"\\\"\"}]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if !json.Valid([]byte(value)) || !utf8.ValidString(value) || len(value) > 1000 {
			t.Skip()
		}
		doc := `{"a":` + value + `,"id":7}`
		got, _, err := readAll("["+doc+","+doc+"]", Options{Keys: key("id")})
		if want := []string{"7=" + doc, "7=" + doc}; err != nil || !slices.Equal(got, want) {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

// FuzzRoundTrip checks that a record is read as dump, scan and encoding/csv write it.
func FuzzRoundTrip(f *testing.F) {
	f.Add("a\t\\", "\"\r\n\u200d")
	f.Add("\xff", "\x1a")
	f.Fuzz(func(t *testing.T, k, v string) {
		if len(k) > 1000 {
			t.Skip()
		}
		files := map[Format][]byte{
			JSONLines: fmt.Appendf(nil, "{%s,%s}", AppendField(nil, "key", []byte(k)), AppendField(nil, "value", []byte(v))),
			Scan:      fmt.Appendf(nil, "\t\n%s\t%s\n", text.Escape(nil, []byte(k)), text.Escape(nil, []byte(v))),
		}
		if utf8.ValidString(k) && utf8.ValidString(v) && !strings.Contains(k+v, "\x00") && k != "" {
			var file bytes.Buffer
			_ = csv.NewWriter(&file).WriteAll([][]string{{"n", "key", "value"}, {"1", k, v}})
			files[CSV] = file.Bytes()
		}
		for format, file := range files {
			if got, _, err := readAll(string(file), Options{Format: format}); err != nil || got[len(got)-1] != k+"="+v {
				t.Fatalf("%q is read as %q, %v", file, got, err)
			}
		}
	})
}
