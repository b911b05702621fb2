package sequence

import (
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/lladb/db/tools/lldump/internal/text"
)

func read(t *testing.T, file string, kind Kind, limit int) (Keys, error) {
	t.Helper()
	r, err := text.NewReader(strings.NewReader(file), "")
	if err != nil {
		t.Fatal(err)
	}
	return Read(r, kind, limit)
}

func TestRead(t *testing.T) {
	for _, c := range []struct {
		file string
		kind Kind
		want Keys
	}{
		{"10\n9\n-3\n", Auto, Keys{Ints: []int64{10, 9, -3}}},
		{"\ufeff 10\t\r\n\r\n\"+9\"\r\n \r\n\u22123", Auto, Keys{Ints: []int64{10, 9, -3}}},
		{"1\n2\n3\n4\nunread\n", Auto, Keys{Ints: []int64{1, 2, 3, 4}}},
		{"1700000000000000001\n1700000000000000002\n", Auto, Keys{Ints: []int64{1700000000000000001, 1700000000000000002}}},
		{"1\n18446744073709551615\n", Auto, Keys{Uints: []uint64{1, math.MaxUint64}}},
		{"1\n.5\n-2.5E3\n", Auto, Keys{Floats: []float64{1, 0.5, -2500}}},
		{"Users\n\nid\n1\n2\n3\n4\n5\n", Auto, Keys{
			Ints:  []int64{1, 2, 3, 4},
			Notes: []string{`line 1: skipped "Users" as a heading`, `line 3: skipped "id" as a heading`},
		}},
		{"10\n9\n", Strings, Keys{Strings: []string{"10", "9"}}},
		{"a b \n\nNaN\n10.0.0.1\n2024-01-02\nunread", Auto, Keys{Strings: []string{"a b ", "NaN", "10.0.0.1", "2024-01-02"}}},
		{"12\nff\n1e\n34\n", Auto, Keys{
			Strings: []string{"12", "ff", "1e", "34"},
			Notes:   []string{"only 2 of the keys are numbers, so all are ordered as strings"},
		}},
		{"1,a\n2,b\n", Auto, Keys{
			Strings: []string{"1,a", "2,b"},
			Notes:   []string{"every line holds ',', and is one key all the same: if the file is a table, cut out the keys' column"},
		}},
		{"col1\n7\n", Auto, Keys{Ints: []int64{7}, Notes: []string{`line 1: skipped "col1" as a heading`}}},
		{"5;\n10,,\n", Auto, Keys{Ints: []int64{5, 10}}},
		{"a\n,\n", Auto, Keys{Strings: []string{"a", ","}}},
		{"", Auto, Keys{Strings: []string{}}},
	} {
		if got, err := read(t, c.file, c.kind, 4); err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%q: got %+v, %v, want %+v", c.file, got, err, c.want)
		}
	}
}

func TestReadDoesNotGuess(t *testing.T) {
	for _, c := range []struct {
		file string
		kind Kind
		want string
	}{
		{"1\n2\n\nNA\n4\n5\n", Auto, `line 4: "NA" is not a plain number`},
		{"1\n2\nInf\n4\n5\n", Auto, `line 3: "Inf" is not a plain number`},
		{"id\nNaN\n1\n2\n3\n4\n", Auto, `line 2: "NaN" is not a plain number`},
		{"about 7\n1\n2\n3\n4\n", Auto, `line 1: "about 7" is not a plain number`},
		{"37,5\n36,25\n", Auto, `line 1: "37,5" is not a plain number`},
		{"999\n1 000\n2 000\n", Auto, `line 2: "1 000" is not a plain number`},
		{"$5\n$10\n", Auto, `line 1: "$5" is not a plain number`},
		{"1\nb\nc\n", Numbers, `line 2: "b" is not a plain number`},
		{"1\n99999999999999999999\n", Auto, `line 2: "99999999999999999999" does not fit`},
		{"1\n1e999\n", Auto, `line 2: "1e999" does not fit`},
		{"a\ncaf\xe9\n", Auto, "line 2: "},
	} {
		if _, err := read(t, c.file, c.kind, 100); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %s", c.file, err, c.want)
		}
	}
}
