package records

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"

	"github.com/lladb/db/tools/lldump/internal/jsondoc"
	"github.com/lladb/db/tools/lldump/internal/keys"
)

func gzipped(s string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, s)
	_ = w.Close()
	return b.String()
}

func zstded(s string) string {
	w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	return string(w.EncodeAll([]byte(s), nil))
}

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	const a, b = `{"id":7, "tags":["a","]\""],"n":1.50e+3}`, "{\n  \"x\": {\"id\": 1},\n  \"id\": \"é\\\\\"\n}"
	const clean = a + "\n" + b + "\n"
	want := []string{"7=" + a, `é\=` + b}
	for name, file := range map[string]string{
		"clean":            clean,
		"no line ends":     a + b,
		"CRLF and blanks":  "\r\n" + a + " \r\n\r\n" + b + "\r\n\x1a",
		"marks":            "\ufeff" + a + "\n\ufeff" + b,
		"UTF-16":           encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
		"RFC 7464":         "\x1e" + a + "\n\x1e" + b + "\n",
		"array":            "[" + a + "," + b + "]",
		"array, spare end": "[\n" + a + ",\n" + b + ",\n]\n",
		"arrays":           "[" + a + "]\n[]\n[" + b + "]",
		"gzip":             gzipped(clean),
		"gzip in members":  gzipped(clean[:9]) + gzipped(clean[9:]),
		"gzip twice":       gzipped(gzipped(clean)),
		"zstd in frames":   "\x50\x2a\x4d\x18\x01\x00\x00\x00x" + zstded(clean[:9]) + zstded(clean[9:]),
	} {
		for _, fileName := range []string{"-", "a.json.gz", "a.txt"} {
			if got, _, err := readAll(file, Options{Name: fileName, Keys: key("id")}); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s as %s: got %q, %v", name, fileName, got, err)
			}
		}
	}
}

func TestFields(t *testing.T) {
	const doc = `{"big":12345678901234567890123,"User ID":"u","a":{"b":[1,{"c":true}]},"a.b":"flat","s":"x\ny","no":null}`
	for _, c := range []struct{ file, key, value, want string }{
		{doc, "big", "a", `12345678901234567890123={"b":[1,{"c":true}]}`},
		{doc, "user_id", "s", "u=x\ny"},
		{doc, "a.b.1.c", "a.b", "true=flat"},
		{doc, "a.b.0", "no", "1=null"},
		{`["a",1]` + "\n" + `["b",2]`, "0", "1", "a=1|b=2"},
		{`[["a",1],["b",2]]`, "0", "1", "a=1|b=2"},
		{`{"\u0069d":"a","ID":"b"}`, "id", "ID", "a=b"},
		{"[]", "id", "", ""},
		{"", "id", "", ""},
	} {
		if got, _, err := readAll(c.file, Options{Keys: key(c.key), Value: c.value}); err != nil || strings.Join(got, "|") != c.want {
			t.Errorf("--key %s --value %s: got %q, %v; want %q", c.key, c.value, got, err, c.want)
		}
	}
}

func TestDocumentRefusals(t *testing.T) {
	const good = `{"id":1}` + "\n"
	nested := func(depth int) string {
		return `{"id":1,"a":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}\n"
	}
	packed := gzipped(strings.Repeat(good, 20_000))
	for file, want := range map[string]string{
		good + `{"a":1,"b":2}`:               `line 2: the row has no field "id" (it has "a", "b")`,
		good + `{"id":null}`:                 `line 2: the row has no key: "id" is null`,
		good + `{"id":{"a":1}}`:              `line 2: the key "id" is not a string or a number`,
		good + `{"id":1,"id":2}`:             `line 2: the field "id" is given twice`,
		good + `{"id":"\ud800"}`:             `line 2: \ud800 is half a character`,
		good + "{\"id\":2,\n\"a\":NaN}":      "line 2: not one whole JSON object: invalid character 'N' looking for beginning of value on line 3",
		good + `{"id":"a` + "\n" + good:      `line 2: not one whole JSON object: invalid character '\n'`,
		good + "{\"id\":2,\n\"a\":\"\xe9\"}": `line 3: "`,
		good + "// the end":                  `line 2: "// the end" is not a JSON object`,
		"```json\n" + good + good + "```":    "line 1: \"```json\" is not a JSON object",
		good + "]":                           `line 2: "]" is not a JSON object`,
		`{"rows":[{"id":1},{"id":2}]}`:       `line 1: the row has no field "id" (it has "rows"; if the rows are those in "rows", take them out`,
		packed[:len(packed)-4]:               "line 20001: the gzip data is cut short",
		packed[:len(packed)-8] + "12345678":  "line 20001: the gzip data is damaged",

		nested(jsondoc.MaxDepth) + nested(jsondoc.MaxDepth+1): "line 2: the row nests deeper than the limit of 1000",
	} {
		if _, _, err := readAll(file, Options{Keys: key("id")}); !strings.HasPrefix(fmt.Sprint(err), want) {
			t.Errorf("%.60q: got %v, want %s", file, err, want)
		}
	}
}

func TestTypedKeysSortByValue(t *testing.T) {
	for _, c := range []struct {
		file string
		keys []string
		want string
	}{
		{"n\n10\n -2\n9\n18446744073709551615\n", key("n:int"), "-2|9|10|18446744073709551615"},
		{"10\n-2.5\n9e-1\n", key(":float"), "-2.5|0.9|10.0"},
		{`{"a":"x y","n":10}{"a":"x","n":"10"}{"a":"x","n":9}`, key("a, n:int"), "x,9|x,10|x y,10"},
		{"a,b\nab,c\na,bc\n7,\"\"\n", key("a", "b"), `"7",""|a,bc|ab,c`},
		{"t\n2030-01-01\n2030-01-01 00:30:00+01:00\n", key("t:time"), "2029-12-31T23:30:00Z|2030-01-01T00:00:00Z"},
	} {
		got, _, err := readAll(c.file, Options{Keys: c.keys})
		slices.Sort(got)
		for i, rec := range got {
			text, _ := keys.Format(nil, []byte(rec[:strings.LastIndexByte(rec, '=')]))
			got[i] = string(text)
		}
		if err != nil || strings.Join(got, "|") != c.want {
			t.Errorf("%s: got %q, %v; want %s", c.keys, got, err, c.want)
		}
	}
}

// Rows of all lengths put every kind of byte on the edge of the reader's buffer.
func TestDocumentsAcrossBuffers(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	var file strings.Builder
	var want []string
	for i := range 300 {
		doc := fmt.Sprintf(`{"a":["%s"],"id":%d}`, strings.Repeat(randomText(rng, []string{`\\`, `\"`, "]", "}", "é"}), rng.IntN(1<<rng.IntN(17))), i)
		file.WriteString(doc + ",")
		want = append(want, fmt.Sprint(i, "=", doc))
	}
	if got, _, err := readAll("["+file.String()+"]", Options{Keys: key("id")}); err != nil || !slices.Equal(got, want) {
		t.Errorf("read %d of %d rows: %v", len(got), len(want), err)
	}
}

// endless repeats a text, and counts what it has given.
type endless struct {
	text  string
	given int
}

func (e *endless) Read(b []byte) (int, error) {
	n := copy(b, e.text[e.given%len(e.text):])
	e.given += n
	return n, nil
}

func TestEndlessRowsAreRefusedEarly(t *testing.T) {
	for _, c := range []struct {
		start, then string
		opts        Options
		want        string
	}{
		{`{"id":`, "[", Options{Keys: key("id")}, "line 1: the row nests deeper"},
		{`{"id":1,` + "\n", `{"id":2}` + "\n", Options{Keys: key("id")}, "line 1: not one whole JSON object"},
		{"", "a", Options{}, "line 1: the line is longer than the limit"},
	} {
		tail := &endless{text: strings.Repeat(c.then, 1000)}
		_, _, err := readFrom(io.MultiReader(strings.NewReader(c.start), tail), c.opts)
		if !strings.HasPrefix(fmt.Sprint(err), c.want) || tail.given > 2<<20 {
			t.Errorf("%q and then %q: got %v after %d bytes", c.start, c.then, err, tail.given)
		}
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	const size, allowed = 16 << 20, 2 << 20
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	filler := strings.Repeat("x", 500)
	for start, row := range map[string]string{"[": `{"id":1,"a":"` + filler + `"},`, "id,value\n": "1," + filler + "\n"} {
		before, tail := heap(), &endless{text: row}
		r, err := NewReader(io.MultiReader(strings.NewReader(start), tail), Options{Format: Auto, Keys: key("id")})
		for err == nil && tail.given < size {
			_, err = r.Next()
		}
		if grown := heap() - before; err != nil || grown > allowed {
			t.Errorf("%q: the heap grew by %d bytes: %v", start, grown, err)
		}
		runtime.KeepAlive(r)
	}
}
