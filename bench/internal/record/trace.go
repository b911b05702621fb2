package record

import (
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
)

// ReadTrace reads a file of one key a line and returns its n rows as a secondary
// index would store them: the key in an order-preserving form, then the row's
// number. If every line is a number, they are ordered as numbers.
func ReadTrace(path string) (keys Keys, n int, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, 0, err
	}
	var lines []string
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimRight(line, "\r\n"); line != "" {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		return nil, 0, fmt.Errorf("%s holds no keys", path)
	}
	words, numeric := parseAll(lines, integerWord)
	if !numeric {
		words, numeric = parseAll(lines, decimalWord)
	}
	return func(dst []byte, i int) []byte {
		if numeric {
			return pair(dst, words[i], uint64(i))
		}
		return binary.BigEndian.AppendUint64(append(append(dst, lines[i]...), 0), uint64(i))
	}, len(lines), nil
}

func parseAll(lines []string, parse func(string) (uint64, error)) (words []uint64, ok bool) {
	for _, line := range lines {
		w, err := parse(line)
		if err != nil {
			return nil, false
		}
		words = append(words, w)
	}
	return words, true
}

const signBit = 1 << 63

func integerWord(s string) (uint64, error) {
	v, err := strconv.ParseInt(s, 10, 64)
	return uint64(v) ^ signBit, err
}

func decimalWord(s string) (uint64, error) {
	v, err := strconv.ParseFloat(s, 64)
	if math.Signbit(v) {
		return ^math.Float64bits(v), err
	}
	return math.Float64bits(v) | signBit, err
}
