package table

import (
	"bytes"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"
)

// everyForm has a value for each first byte that msgpack has, or each family of them.
func everyForm() []any {
	values := []any{nil, true, false, 1, -1, uint8(200), uint16(1 << 9), uint32(1 << 17), uint64(1 << 33), int8(-100), int16(-1000),
		int32(-1 << 17), int64(-1 << 33), float32(1.5), math.Pi, time.Unix(1, 0), time.Unix(1, 1), time.Unix(-1, 0)}
	for _, n := range []int{0, 1, 2, 15, 16, 31, 32, 256, 1 << 16} {
		entries := map[int]bool{}
		for i := range n {
			entries[i] = true
		}
		var ext bytes.Buffer
		_ = msgpack.NewEncoder(&ext).EncodeExtHeader(5, n) // a Buffer does not fail
		values = append(values, strings.Repeat("s", n), make([]byte, n), make([]int, n), entries,
			msgpack.RawMessage(append(ext.Bytes(), make([]byte, n)...)))
	}
	return values
}

func TestMsgpackTakesWholeValuesOnly(t *testing.T) {
	for _, value := range everyForm() {
		data, err := Msgpack[any]().Encode([]any{value, value})
		noError(t, err)
		if checkMsgpack(data[:len(data)-1]) == nil || checkMsgpack(append(data, 0)) == nil {
			t.Errorf("%.20x passes with a byte less or more", data)
		}
	}
}

func TestMsgpackSurvivesHostileBytes(t *testing.T) {
	deep := append(bytes.Repeat([]byte{0x91}, 1<<20), 0)
	for _, data := range []string{"", "hello", "\xdd\xff\xff\xff\xff", "\xdf\xff\xff\xff\xff", "\xc6\xff\xff\xff\xff", "\xc1", string(deep)} {
		fails(t, errorOf(Msgpack[any]().Decode([]byte(data))), nil, "msgpack")
	}
	fails(t, errorOf(Msgpack[map[any]int]().Decode([]byte("\x81\x90\x00"))), nil, "unhashable")
	fails(t, errorOf(Msgpack[msgpack.RawMessage]().Encode(deep)), nil, "nested too deeply")
}

func roundTrips[V any](t *testing.T, codec Codec[V], value V, want string) {
	t.Helper()
	data, err := codec.Encode(value)
	noError(t, err)
	prints(t, result(codec.Decode(data)), want)
}

func TestCodecsRoundTrip(t *testing.T) {
	roundTrips(t, Msgpack[*place](), &place{1, 2}, "&{1 2}")
	roundTrips(t, Msgpack[*place](), nil, "<nil>")
	roundTrips(t, Msgpack[struct{}](), struct{}{}, "{}")
	roundTrips(t, Msgpack[[]byte](), nil, "[]")
	roundTrips[any](t, Msgpack[any](), nil, "<nil>")
	roundTrips[any](t, Msgpack[any](), place{1, 2}, "map[Lat:1 Lon:2]")
	roundTrips(t, JSON[*place](), &place{1, 2}, "&{1 2}")
	fails(t, errorOf(Msgpack[func()]().Encode(func() {})), nil, "unsupported")
}

// FuzzMsgpack holds checkMsgpack to the library's own idea of where a value ends.
func FuzzMsgpack(f *testing.F) {
	for _, value := range everyForm()[:40] {
		data, err := msgpack.Marshal(map[string]any{"Tags": value})
		noError(f, err)
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = Msgpack[member]().Decode(data)
		_, _ = Msgpack[any]().Decode(data)
		if checkMsgpack(data) != nil || bytes.IndexByte(data, 0xc1) >= 0 { // the unused code is the library's to refuse
			return
		}
		r := bytes.NewReader(data)
		if err := msgpack.NewDecoder(r).Skip(); err != nil || r.Len() > 0 {
			t.Errorf("%x passed, but the library leaves %d bytes: %v", data, r.Len(), err)
		}
	})
}
