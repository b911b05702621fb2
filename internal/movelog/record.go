// Package movelog is the log that says what a store consists of.
//
// Each record is a checkpoint: the arrays, their pages, and the point in the commit
// log that they reach. The first is whole, and each later one has only what
// changed. An append, a move or a rebuild counts once its record is durable.
package movelog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/clock"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/layout/learned"
)

// Checkpoint is what a record says besides its arrays.
type Checkpoint struct {
	Seq         uint64              `msgpack:"seq"` // the last commit that the arrays hold
	Log         uint64              `msgpack:"log"` // the commit log that has the next one
	Clock       uint64              `msgpack:"clock"`
	NextFile    uint64              `msgpack:"next_file"`
	Counters    array.Counters      `msgpack:"counters"`
	Checkpoints int64               `msgpack:"checkpoints"`
	Rewrites    int64               `msgpack:"rewrites"`
	clock.Times `msgpack:",inline"` // of the clock that deadlines go by
	// Moves are those since the record before. A log's first record has the latest few.
	Moves []array.Move `msgpack:"moves"`
}

// Record is one record of the log.
type Record struct {
	Checkpoint `msgpack:",inline"`
	Files      []uint64 `msgpack:"files"` // of all the arrays, in key order
	Changes    []Change `msgpack:"changes"`
}

// Change is an array that is new or has changed.
type Change struct {
	File     uint64 `msgpack:"file"`
	PageSize int    `msgpack:"page_size"`
	Low      []byte `msgpack:"low"`
	Tail     int64  `msgpack:"tail"`
	Values   int64  `msgpack:"values"`
	Waste    int64  `msgpack:"waste"`
	Moved    int64  `msgpack:"moved"`
	Built    int64  `msgpack:"built"`
	Touched  uint64 `msgpack:"touched"`
	Tree     []byte `msgpack:"tree"`  // the actual LLAs, and so the number of pages
	Pages    []byte `msgpack:"pages"` // those that changed; see appendPage
}

// What a changed page says of its fence.
const (
	open = iota
	sameFence
	newFence // plus the fence's length
)

// encode returns the record that leads from the arrays old to those of now.
func encode(c Checkpoint, old, now []*array.Array) ([]byte, error) {
	was := make(map[uint64]*array.Array, len(old))
	for _, a := range old {
		was[a.File] = a
	}
	r := Record{Checkpoint: c}
	for _, a := range now {
		if r.Files = append(r.Files, a.File); was[a.File] == a {
			continue
		}
		tree, err := a.Tree.MarshalBinary()
		if err != nil {
			return nil, err
		}
		change := Change{a.File, a.PageSize, a.Low, a.Tail, a.Values, a.Waste, a.Moved, a.Built, a.Touched, tree, nil}
		next := 0
		for i := range a.Pages {
			p, before := &a.Pages[i], &array.Page{Slot: uint32(i + 1)}
			if b := was[a.File]; b != nil && len(b.Pages) == len(a.Pages) {
				before = &b.Pages[i]
			}
			if p.Slot != before.Slot || p.Used != before.Used || p.Tally != before.Tally || p.Debt != before.Debt ||
				p.Fenced != before.Fenced || !bytes.Equal(p.Fence, before.Fence) {
				change.Pages, next = appendPage(change.Pages, i-next, p, before), i+1
			}
		}
		r.Changes = append(r.Changes, change)
	}
	var buf bytes.Buffer
	enc := msgpack.NewEncoder(&buf)
	enc.UseCompactInts(true)
	err := enc.Encode(&r)
	return buf.Bytes(), err
}

// appendPage appends nine uvarints, and the fence if it is new.
func appendPage(dst []byte, skipped int, p, before *array.Page) []byte {
	fence, key := uint64(open), []byte(nil)
	if p.Fenced && bytes.Equal(p.Fence, before.Fence) {
		fence = sameFence
	} else if p.Fenced {
		fence, key = newFence+uint64(len(p.Fence)), p.Fence
	}
	for _, n := range [...]uint64{
		uint64(skipped), uint64(p.Slot), uint64(p.Used), uint64(p.Sum),
		uint64(p.Count), uint64(p.Bytes), uint64(p.Debt), uint64(p.Large), fence,
	} {
		dst = binary.AppendUvarint(dst, n)
	}
	return append(dst, key...)
}

var errBadPages = errors.New("bad list of pages")

func applyPages(pages []array.Page, b []byte) error {
	for len(b) > 0 {
		var v [9]uint64
		for i := range v {
			var n int
			if v[i], n = binary.Uvarint(b); n <= 0 || i != 7 && v[i] > math.MaxUint32 {
				return errBadPages
			}
			b = b[n:]
		}
		if v[0] >= uint64(len(pages)) || v[8] > newFence+uint64(len(b)) {
			return errBadPages
		}
		p := array.Page{
			Slot: uint32(v[1]), Used: uint32(v[2]), Sum: uint32(v[3]), Debt: int32(v[6]), Fenced: v[8] != open,
			Tally: page.Tally{Count: int32(v[4]), Bytes: int32(v[5]), Large: int64(v[7])},
		}
		if v[8] == sameFence {
			p.Fence = pages[v[0]].Fence
		} else if v[8] > newFence {
			p.Fence, b = bytes.Clone(b[:v[8]-newFence]), b[v[8]-newFence:]
		}
		pages[v[0]], pages = p, pages[v[0]+1:]
	}
	return nil
}

func decode(payload []byte) (Record, error) {
	var r Record
	if err := checkLengths(payload); err != nil {
		return r, err
	}
	dec := msgpack.NewDecoder(bytes.NewReader(payload))
	dec.DisallowUnknownFields(true)
	err := dec.Decode(&r)
	return r, err
}

// checkLengths checks that payload holds all that its arrays, maps and strings claim
// to, since the decoder allocates whatever a length says.
func checkLengths(payload []byte) error {
	in := bytes.NewReader(payload)
	dec := msgpack.NewDecoder(in) // which does not buffer a bytes.Reader
	for pending := 1; pending > 0; pending-- {
		code, err := dec.PeekCode()
		if err != nil {
			return err
		}
		var n, valuesEach int
		switch {
		case msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32:
			n, err = dec.DecodeArrayLen()
			valuesEach = 1
		case msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32:
			n, err = dec.DecodeMapLen()
			valuesEach = 2
		case msgpcode.IsString(code) || msgpcode.IsBin(code):
			n, err = dec.DecodeBytesLen()
		case msgpcode.IsExt(code):
			err = errors.New("a msgpack extension")
		default:
			err = dec.Skip()
		}
		if err != nil {
			return err
		}
		if n < 0 || n > in.Len()-(pending-1) {
			return io.ErrUnexpectedEOF
		}
		if pending += n * valuesEach; valuesEach == 0 {
			_, _ = in.Seek(int64(n), io.SeekCurrent) // within the payload
		}
	}
	return nil
}

// apply returns the arrays that r makes of old, whose pages it reuses.
func (r *Record) apply(old []array.Meta) ([]array.Meta, error) {
	known := make(map[uint64]array.Meta, len(old))
	for _, m := range old {
		known[m.File] = m
	}
	for _, c := range r.Changes {
		m := array.Meta{
			File: c.File, PageSize: c.PageSize, Low: c.Low, Pages: known[c.File].Pages, Tree: new(learned.Tree),
			Tail: c.Tail, Values: c.Values, Waste: c.Waste, Moved: c.Moved, Built: c.Built, Touched: c.Touched,
		}
		if err := m.Tree.UnmarshalBinary(c.Tree); err != nil {
			return nil, err
		}
		if len(m.Pages) != m.Tree.Leaves() { // the array is new, or has gained pages
			m.Pages = make([]array.Page, m.Tree.Leaves())
			for i := range m.Pages {
				m.Pages[i].Slot = uint32(i + 1)
			}
		}
		if err := applyPages(m.Pages, c.Pages); err != nil {
			return nil, err
		}
		known[c.File] = m
	}
	var metas []array.Meta
	for _, file := range r.Files {
		m, ok := known[file]
		if !ok || file >= r.NextFile {
			return nil, fmt.Errorf("array %d is unknown, or listed twice", file)
		}
		delete(known, file)
		metas = append(metas, m)
	}
	return metas, nil
}
