package jsondoc

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"testing"
	"unicode/utf8"
)

const sample = `{"a":[1,-0.5e+3,0,2E1,true,false,null,{}, []], "b\n" : "plain text, é \"\\\/\b\f\r\t\u00e9\ud83d\ude00","c":{"d":""}}`

// agrees checks the parser and Text against encoding/json.
func agrees(t *testing.T, doc []byte) {
	if doc = bytes.Trim(doc, " \t\r\n"); len(doc) == 0 || doc[0] != '{' && doc[0] != '[' || len(doc) > 2*MaxDepth {
		return
	}
	var p parser
	if n := p.document(doc); (n == len(doc)) != json.Valid(doc) || n > 0 && !json.Valid(doc[:n]) {
		t.Fatalf("%q: the parser takes %d bytes", doc, n)
	} else if n == 0 || !utf8.Valid(doc) {
		return
	}
	for _, m := range p.members {
		var want string
		if got, err := Text(m.value); err == nil && m.value[0] == '"' && (json.Unmarshal(m.value, &want) != nil || string(got) != want) {
			t.Fatalf("%s is read as %q, want %q", m.value, got, want)
		}
	}
}

func TestParserAgreesWithEncodingJSON(t *testing.T) {
	const alphabet = "{}[]\",:\\ \n\x00\x1f\x7f\xa2\xdc-+.eE019utfn"
	rng := rand.New(rand.NewPCG(1, 2))
	for range 100_000 {
		doc := []byte(sample)
		for range rng.IntN(3) {
			if i := rng.IntN(len(doc)); rng.IntN(2) == 0 {
				doc[i] = alphabet[rng.IntN(len(alphabet))]
			} else {
				doc = append(doc[:i], doc[i+1:]...)
			}
		}
		agrees(t, doc)
	}
	for n := range len(sample) {
		agrees(t, []byte(sample[:n]))
	}
}

func FuzzParser(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(agrees)
}
