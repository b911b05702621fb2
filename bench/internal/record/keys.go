package record

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Keys appends the i-th key to arrive to dst. Distinct i give distinct keys.
type Keys func(dst []byte, i int) []byte

// KeySize is the length of the keys that are not text.
const KeySize = 16

const (
	devices   = 100               // how many time series are interleaved
	startTime = 1_700_000_000_000 // milliseconds
	period    = 1000              // milliseconds between the points of a series
	// phases is how often a shifting pattern shifts during a load. In the standard
	// setting a phase is about one write buffer.
	phases = 20
)

func pair(dst []byte, a, b uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, a), b)
}

// Word returns the first 8 bytes of Random's i-th key, which decide its order.
func Word(i int) uint64 { return Mix(uint64(i)) }

// FromWord appends the random key that starts with w.
func FromWord(dst []byte, w uint64) []byte { return pair(dst, w, Mix(w)) }

// Random keys are uniform.
func Random(dst []byte, i int) []byte { return FromWord(dst, Word(i)) }

// SortedWords returns the words of the first n random keys in key order.
func SortedWords(n int) []uint64 {
	words := make([]uint64, n)
	for i := range words {
		words[i] = Word(i)
	}
	slices.Sort(words)
	return words
}

// Ascending keys each follow all earlier ones.
func Ascending(dst []byte, i int) []byte { return pair(dst, 0, uint64(i)) }

// Descending keys each precede all earlier ones.
func Descending(dst []byte, i int) []byte { return pair(dst, 0, ^uint64(i)) }

// Series keys are (device, time), with the devices taking turns.
func Series(dst []byte, i int) []byte {
	return pair(dst, uint64(i%devices), startTime+uint64(i/devices)*period)
}

// SeriesDescending is Series with the newest point of each device first.
func SeriesDescending(dst []byte, i int) []byte {
	return pair(dst, uint64(i%devices), ^(startTime + uint64(i/devices)*period))
}

// SeriesText is Series in decimal text.
func SeriesText(dst []byte, i int) []byte {
	dst = strconv.AppendInt(append(dst, "device-"...), int64(devices+i%devices), 10)
	return strconv.AppendInt(append(dst, '/'), startTime+int64(i/devices)*period, 10)
}

// SeriesLate is Series with each point up to seven periods out of order.
func SeriesLate(dst []byte, i int) []byte {
	const window = 8
	tick := uint64(i / devices)
	// The last term tells apart the ticks that fall into one period.
	return pair(dst, uint64(i%devices), startTime+(tick+Word(i)%window)*period+tick%window)
}

// Zipf draws ranks with the skew that YCSB uses, by inverting the continuous
// form of the distribution.
type Zipf struct {
	n    int
	span float64
}

// zipfPower is 1/(1-s) for the exponent s = 0.99.
const zipfPower = 100

// NewZipf returns a distribution over [0, n).
func NewZipf(n int) Zipf { return Zipf{n, math.Pow(float64(n+1), 1.0/zipfPower) - 1} }

// Rank maps the random number x to a rank, of which 0 is the likeliest.
func (z Zipf) Rank(x uint64) int {
	u := float64(x>>11) / (1 << 53)
	return min(int(math.Pow(1+u*z.span, zipfPower))-1, z.n-1)
}

var users = NewZipf(100_000)

// ZipfTime keys are (id, time), with popular ids scattered among the rest.
func ZipfTime(dst []byte, i int) []byte {
	return pair(dst, Word(users.Rank(Word(i))), startTime+uint64(i))
}

func phase(i, n int) uint64 { return uint64(i / (n/phases + 1)) }

// Narrow appends a random key from the 1/65536 of the key space that holds spot.
func Narrow(dst []byte, spot uint64, i int) []byte {
	return pair(dst, spot>>48<<48|Word(i)>>16, uint64(i))
}

// HotSpot sends nine in ten of n keys to a narrow range, which keeps jumping.
func HotSpot(n int) Keys {
	return func(dst []byte, i int) []byte {
		if i%10 == 0 {
			return Random(dst, i)
		}
		return Narrow(dst, Mix(phase(i, n)), i)
	}
}

// Bait is n keys meant to defeat a model: time series that all stop for good as
// soon as they could have been learned, while new ones start elsewhere.
func Bait(n int) Keys {
	return func(dst []byte, i int) []byte {
		return pair(dst, Mix(phase(i, n)*devices+uint64(i%devices)), uint64(i))
	}
}

// Turncoat is n keys meant to defeat a model: each series changes ends, from
// ascending to descending and back, as soon as it could have been learned.
func Turncoat(n int) Keys {
	return func(dst []byte, i int) []byte {
		step := uint64(i)
		if phase(i, n)%2 == 1 {
			step = -step
		}
		return pair(dst, uint64(i%devices), 1<<63+step)
	}
}

// UUIDv7 keys are a time in milliseconds and random bits, 100 to a millisecond.
func UUIDv7(dst []byte, i int) []byte {
	const version, variant = 7 << 12, 2 << 62
	w := Word(i)
	return pair(dst, (startTime+uint64(i/100))<<16|version|w>>52, variant|w&(1<<62-1))
}

var folders = NewZipf(5000)

// Paths are the names of files in folders of uneven popularity.
func Paths(dst []byte, i int) []byte {
	w := Word(i)
	folder := Word(folders.Rank(w))
	return fmt.Appendf(dst, "/srv/team-%d/project-%d/%x-%d.dat", folder%40, folder>>32%1000, w&0xffff, i)
}

var sharedPrefix = strings.Repeat("tenant/region/", 7)

// Prefixed returns keys behind a prefix of about 100 bytes that they all share.
func Prefixed(keys Keys) Keys {
	return func(dst []byte, i int) []byte { return keys(append(dst, sharedPrefix...), i) }
}
