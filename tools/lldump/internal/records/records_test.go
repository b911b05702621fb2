package records

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/lladb/db/tools/lldump/internal/text"
)

// readAll returns each record as key=value, the notes, and the error that ended them.
func readAll(file string, opts Options) (got []string, notes string, err error) {
	if opts.Format == "" {
		opts.Format = Auto
	}
	if err := opts.Check(); err != nil {
		return nil, "", err
	}
	r, err := NewReader(strings.NewReader(file), opts)
	if err != nil {
		return nil, "", err
	}
	for {
		rec, err := r.Next()
		if errors.Is(err, io.EOF) {
			return got, strings.Join(r.Notes(), "\n"), nil
		} else if err != nil {
			return got, "", err
		}
		got = append(got, string(rec.Key)+"="+string(rec.Value))
	}
}

func encode(t *testing.T, enc encoding.Encoding, s string) string {
	t.Helper()
	s, err := enc.NewEncoder().String(s)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestTablesAsPeopleSaveThem(t *testing.T) {
	const clean = "user_id,city,name\n1,Oslo,Åse\n2,Nice,\"Léa, \"\"Lé\"\"\nMartin\"\n"
	want := []string{"1=Åse", "2=Léa, \"Lé\"\nMartin"}
	rows := strings.TrimPrefix(clean, "user_id,city,name\n")
	parted := func(d string) string {
		return strings.ReplaceAll(strings.ReplaceAll(clean, ",", d), "Léa"+d, "Léa,")
	}
	for name, file := range map[string]string{
		"clean":             clean,
		"mark":              "\ufeff" + clean,
		"UTF-16LE":          encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), clean),
		"UTF-16BE":          encode(t, unicode.UTF16(unicode.BigEndian, unicode.UseBOM), clean),
		"UTF-16 unmarked":   encode(t, unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), clean),
		"UTF-32":            encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), clean),
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR CR LF":          strings.ReplaceAll(clean, "\n", "\r\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"CR, LF in a cell":  strings.Replace(strings.ReplaceAll(clean, "\n", "\r"), "\rMartin", "\nMartin", 1),
		"no last ending":    strings.TrimSuffix(clean, "\n"),
		"DOS end mark":      clean + "\x1a",
		"semicolons":        parted(";"),
		"tabs":              parted("\t"),
		"bars":              parted("|"),
		"spaced":            strings.ReplaceAll(parted(", "), "Léa,  ", "Léa, "),
		"sep line":          "sep=;\n" + parted(";"),
		"title":             "Users, \"all\" of them\n\"as of May\n,,\n" + clean,
		"blank rows":        "\n" + strings.Replace(clean, "Åse\n", "Åse\n\n,,\n  \n", 1) + ",,\n",
		"header case":       " User ID ,CITY,\"Name\"\n" + rows,
		"header repeated":   strings.Replace(clean, "Åse\n", "Åse\n\ufeffuser_id,city,name\n", 1),
		"header ends blank": "user_id,city,name,\n" + rows,
		"rows end blank":    strings.NewReplacer("Åse", "Åse,", "Martin\"", "Martin\",").Replace(clean),
	} {
		got, _, err := readAll(file, Options{Key: "user_id", Value: "name"})
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestReadsAndNotes(t *testing.T) {
	for _, c := range []struct {
		file       string
		opts       Options
		want, note string
	}{
		{"b\r\n\r\na b\n", Options{}, "b=|a b=", ""},
		{"00ff\n0x41\n", Options{HexKeys: true}, "\x00\xff=|A=", ""},
		{`{"key_hex":"41","value":"41"}`, Options{HexKeys: true}, "A=41", ""},
		{"id\tname\n1\ta\n", Options{}, "id\tname=|1\ta=", "look like a table"},
		{"a,b\nc,d\n", Options{Format: Lines}, "a,b=|c,d=", ""},
		{"key,value\na,1\nTotal,1\n\n", Options{Format: CSV}, "a=1|Total=1", "line 3 as a row, though it looks like the table's total"},
		{"key,value\nsum,1\nzero,0\n", Options{Format: CSV}, "sum=1|zero=0", ""},
		{"{0A-1B}\n", Options{}, "{0A-1B}=", ""},
		{"a\nb \n", Options{}, "a=|b =", "the first on line 2"},
		{"a\nb \n", Options{Trim: true}, "a=|b=", ""},
		{"\xff\x00\r\n", Options{Encoding: "bytes"}, "\xff\x00\r=", "white space"},
		{encode(t, charmap.Windows1252, "café €\n"), Options{Encoding: "windows-1252"}, "café €=", ""},
		{"\ufeffcafé\n", Options{Encoding: "windows-1252"}, "café=", ""},
		{"Key,Value\na,1\n\"\",2\n", Options{Name: "x.CSV"}, "a=1|=2", ""},
		{"id\nid,name\n1,a\n", Options{Key: "id"}, "1=", "took line 2 as the header"},
		{"id\nid\n", Options{Key: "id"}, "id=", "values are empty"},
		{"ID,id\n1,2\n", Options{Key: "id", Value: "ID"}, "2=1", ""},
		{"key\tvalue\na\t{\"b\":1,\"c\":2}\n", Options{Format: TSV}, `a={"b":1,"c":2}`, ""},
		{"key\tvalue\na\t\"b\" c\n", Options{NoQuotes: true}, `a="b" c`, ""},
		{"a;1\nb;2\n", Options{NoHeader: true, Key: "2", Value: "1"}, "1=a|2=b", ""},
		{"a\t1,5\n", Options{Name: "x.tsv", NoHeader: true, Key: "1", Value: "2"}, "a=1,5", ""},
		{"", Options{NoHeader: true, Key: "1", Value: "2"}, "", ""},
		{` { "Value" : "\ud83d\ude00\\ud800", "key_base64": "AP8=" } `, Options{}, "\x00\xff=😀\\ud800", ""},
	} {
		got, notes, err := readAll(c.file, c.opts)
		if err != nil || strings.Join(got, "|") != c.want || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%q: got %q, notes %q, %v; want %q, a note of %q", c.file, got, notes, err, c.want, c.note)
		}
	}
}

func TestRefusals(t *testing.T) {
	table, good := Options{Format: CSV}, `{"key":"a","value":"1"}`+"\n"
	for _, c := range []struct {
		file   string
		opts   Options
		before int
		want   string
	}{
		{"a\ncaf\xe9\n", Options{}, 1, `line 2: "caf\xe9" is not UTF-8`},
		{"a\nb\x00\n", Options{}, 1, "line 2: a zero byte"},
		{"a\nb\rc\nd\n", Options{}, 1, "line 2: a carriage return"},
		{"\xff\xfea\x00\n\x00\x00\xd8b\x00", Options{}, 1, "line 2: a character that the file's encoding lacks"},
		{"\x1f\x8b\x08\x00", Options{}, 0, "line 1: this is a gzip file"},
		{"00\n0g\n", Options{HexKeys: true}, 1, `line 2: the key "0g" is not hexadecimal`},
		{"", table, 0, "line 1: no header"},
		{"k\xe9y,value\n", table, 0, "line 1: \"k\\xe9y,value\" is not UTF-8"},
		{"key,value\na,1\nb,\xe9\n", table, 1, "line 3: \"b,\\xe9\" is not UTF-8"},
		{"Title\nid;name\n", table, 0, `line 2: no column is named "key" among "id", "name"`},
		{"key,name\n", table, 0, `line 1: no column is named "value"`},
		{"Key,KEY,value\n", table, 0, `line 1: columns 1 and 2 are both named "key"`},
		{"key,value\na,1,5\n", table, 0, "line 2: 3 cells where the header has 2"},
		{"key,value,note\na,1,\nb,1,5,\n", table, 1, "line 3: 4 cells where the rows above have 3"},
		{"key,value\na,1\nTotal\n", table, 1, "line 3: only 1 of the 2 cells"},
		{"key,value\n,1\n", table, 0, "line 2: the key's cell is empty"},
		{"key,value\na,\"1\nb,2\n", table, 0, "line 2: a quote opens here and never closes"},
		{"key,value\na,\"1\nb,\"2\"\n", table, 0, `line 2: a quoted cell is followed by "2"" on line 3`},
		{"a;1,5\n", Options{NoHeader: true, Key: "1"}, 0, "line 1: both ',' and ';'"},
		{"a,1\n", Options{NoHeader: true, Key: "3"}, 0, "line 1: no column 3"},
		{good + `{"key":"a","val`, Options{}, 1, "line 2: not one whole JSON object"},
		{good + `{"key":"a","key_base64":"","value":""}`, Options{}, 1, "line 2: the key is given twice"},
		{good + `{"key":1,"value":""}`, Options{}, 1, "line 2: the key is not a string"},
		{good + `{"key":"a"}`, Options{}, 1, "line 2: the row has no value"},
		{good + `{}`, Options{}, 1, "line 2: the row has no key"},
		{good + `{"key":"\ud800","value":""}`, Options{}, 1, `line 2: key: \ud800 is half a character`},
		{good + `{"key_base64":"!","value":""}`, Options{}, 1, "line 2: key_base64: illegal base64"},
		{`{"id":"a"}`, Options{}, 0, `line 1: unknown field "id"`},
		{"[\n" + good + "]", Options{}, 0, "line 1: a JSON array"},
	} {
		got, _, err := readAll(c.file, c.opts)
		if len(got) != c.before || !strings.HasPrefix(fmt.Sprint(err), c.want) {
			t.Errorf("%q: got %q, %v; want %d rows, %s", c.file, got, err, c.before, c.want)
		}
	}
}

func randomText(rng *rand.Rand, pieces []string) string {
	var s string
	for range rng.IntN(6) {
		s += pieces[rng.IntN(len(pieces))]
	}
	return s
}

func TestDumpRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", " ", `"`, `\`, "u", "\n", "\r", "\t", "\x00", "\x1b", "\x1a", "\xff", "é", "\ufeff", "\ufffd", "\u2028", "\xed\xa0\x80", "😀"}
	var dump []byte
	var want []string
	for range 5000 {
		key, value := randomText(rng, pieces), randomText(rng, pieces)
		line := fmt.Appendf(nil, "{%s,%s}\n", AppendField(nil, "key", []byte(key)), AppendField(nil, "value", []byte(value)))
		if !json.Valid(line) || !text.IsPlain(line) {
			t.Fatalf("%q=%q is dumped as %q", key, value, line)
		}
		dump, want = append(dump, line...), append(want, key+"="+value)
	}
	if got, _, err := readAll(string(dump), Options{}); err != nil || !slices.Equal(got, want) {
		t.Fatalf("read %d of %d records as written: %v", len(got), len(want), err)
	}
}

func TestReadsWhatEncodingCSVWrites(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	pieces := []string{"a", " ", `"`, ",", ";", "\t", "\n", "é", `\`}
	for _, delimiter := range ",;\t" {
		rows := [][]string{{"note", "key", "value"}}
		var want []string
		for range 2000 {
			row := []string{randomText(rng, pieces), randomText(rng, pieces) + "k", randomText(rng, pieces)}
			rows, want = append(rows, row), append(want, row[1]+"="+row[2])
		}
		var file bytes.Buffer
		w := csv.NewWriter(&file)
		w.Comma, w.UseCRLF = delimiter, delimiter == ';'
		if err := w.WriteAll(rows); err != nil {
			t.Fatal(err)
		}
		if got, _, err := readAll(file.String(), Options{Format: CSV}); err != nil || !slices.Equal(got, want) {
			t.Errorf("delimiter %q: read %d of %d rows as written: %v", delimiter, len(got), len(want), err)
		}
	}
}

// FuzzReader checks that any file is either read or refused by line.
func FuzzReader(f *testing.F) {
	for _, seed := range []string{"key,value\n\"a\"\"\",1\n", `{"key":"\ud83d\ude00","value_base64":"AA=="}`, "\xff\xfea\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		for _, opts := range []Options{{}, {Format: JSONLines}, {Key: "key"}, {NoHeader: true, Key: "1", Value: "2"}} {
			var byLine *text.LineError
			if _, _, err := readAll(file, opts); err != nil && !errors.As(err, &byLine) {
				t.Fatalf("an error without a line: %v", err)
			}
		}
	})
}
