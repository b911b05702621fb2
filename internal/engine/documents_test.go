package engine_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
)

// A shape makes the i'th value of one kind.
type shape func(rng *rand.Rand, i int) []byte

var vocabulary = strings.Fields(`the of and to in is that for with as on by at from this order customer invoice payment
	shipped pending refund warehouse delivery account balance review product quantity discount address river mountain
	window garden morning letter station market bridge winter yellow quiet between through against number system people`)

func prose(rng *rand.Rand, n int) (text []byte) {
	for len(text) < n {
		text = append(append(text, vocabulary[rng.IntN(1+rng.IntN(len(vocabulary)))]...), ' ')
	}
	return text[:n]
}

func noise(rng *rand.Rand, n int) []byte {
	b := make([]byte, n+7)
	for i := 0; i < n; i += 8 {
		binary.LittleEndian.PutUint64(b[i:], rng.Uint64())
	}
	return b[:n]
}

func noiseOf(n int) shape { return func(rng *rand.Rand, _ int) []byte { return noise(rng, n) } }

func logLine(rng *rand.Rand, i int) []byte {
	return fmt.Appendf(nil, `10.0.%d.%d - - [12/Mar/2024:%02d:%02d:%02d +0000] "GET /api/v1/%s/%d HTTP/1.1" %d %d "Mozilla/5.0 (X11; Linux x86_64) Firefox/%d.0"`,
		rng.IntN(4), rng.IntN(256), i/360000%24, i/6000%60, i/100%60, vocabulary[rng.IntN(30)], rng.IntN(1e5), 200+rng.IntN(8)/7*204, rng.IntN(9000), 120+rng.IntN(4))
}

func message(rng *rand.Rand, i int) []byte {
	b := binary.AppendUvarint(append(binary.AppendUvarint([]byte{0x08}, uint64(i)), 0x10), uint64(1.7e12+int64(i)*37))
	for field := range byte(4) {
		name := fmt.Sprintf("type.example.com/%s.Event", vocabulary[15+rng.IntN(12)])
		b = append(append(append(b, 0x1a+8*field, byte(len(name))), name...), 0x45, byte(rng.Uint32()), byte(rng.Uint32()), 0x80, 0x3f)
	}
	return b
}

func webPage(rng *rand.Rand, i int) []byte {
	b := fmt.Appendf(nil, `<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>%s</title><link rel="stylesheet" href="/static/site.css"></head><body>`, prose(rng, 30))
	for range 2 + rng.IntN(5) {
		b = fmt.Appendf(b, `<div class="card"><a href="/item/%d">%s</a><p class="summary">%s</p></div>`, i+rng.IntN(1000), prose(rng, 15), prose(rng, 60))
	}
	return append(b, "</body></html>"...)
}

func csvRow(rng *rand.Rand, i int) []byte {
	return fmt.Appendf(nil, "%d,2024-03-%02d,%s,%s,%d.%02d,EUR,true,,standard", i, 1+i/20000%28, vocabulary[15+rng.IntN(15)], vocabulary[rng.IntN(45)], rng.IntN(500), rng.IntN(100))
}

func reading(rng *rand.Rand, _ int) []byte {
	return fmt.Appendf(nil, `{"state":"ok","celsius":%02d.%02d}`, rng.IntN(40), rng.IntN(100))
}

func article(rng *rand.Rand, _ int) []byte { return prose(rng, 3<<10) }
