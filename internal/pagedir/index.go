// Package pagedir works out where in a page each record lies: by hash for lookups, and
// in key order for scans.
package pagedir

import (
	"bytes"
	"math/bits"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/lladb/db/page"
)

// Hash is the hash of a key, for an Index.
func Hash(key []byte) uint32 { return uint32(xxhash.Sum64(key) >> 32) }

// Index is the directory that point lookups use: all of a page's records, shadowed ones
// too, and its blocks. It never changes. A page only grows, so it also serves earlier lengths.
type Index struct {
	entries []uint32 // ascending: the top bits of a key's hash, then its offset
	mask    uint32   // of the offset
	covered uint32
	blocks  []Block
}

// Block is where a block ends, and the page's checksum there.
type Block struct{ End, Sum uint32 }

type indexer struct {
	page.Reader
	entries, spare []uint32
	blocks         []Block
}

var indexers = sync.Pool{New: func() any { return new(indexer) }}

// EmptyIndex returns the index of an empty page that may grow to size bytes.
func EmptyIndex(size int) *Index { return &Index{mask: 1<<max(bits.Len(uint(size-1)), 16) - 1} }

// Extend returns the index of the page with the verified blocks of run appended.
func (x *Index) Extend(run []byte) (*Index, error) {
	w := indexers.Get().(*indexer)
	defer indexers.Put(w)
	defer w.Reset(nil)
	w.entries, w.blocks = w.entries[:0], w.blocks[:0]
	for start := 0; start < len(run); {
		b, err := page.BlockAt(run, start)
		if err != nil {
			return nil, err
		}
		for off, r := range b.Records(&w.Reader, 0) {
			if r.Kind() == 0 {
				return nil, page.ErrMalformed
			}
			w.entries = append(w.entries, Hash(r.Key())&^x.mask|(x.covered+uint32(off)))
		}
		start = b.End()
		w.blocks = append(w.blocks, Block{x.covered + uint32(start), b.Sum()})
	}
	w.sort()
	return &Index{mergeWords(x.entries, w.entries), x.mask, x.covered + uint32(len(run)), slices.Concat(x.blocks, w.blocks)}, nil
}

// sort sorts the entries, whose offsets ascend already.
func (w *indexer) sort() {
	if len(w.entries) <= 16 {
		slices.Sort(w.entries)
		return
	}
	w.spare = slices.Grow(w.spare[:0], len(w.entries))[:len(w.entries)]
	for _, shift := range [...]int{16, 24} {
		var starts [256]uint32
		for _, e := range w.entries {
			starts[byte(e>>shift)]++
		}
		var sum uint32
		for i, n := range starts {
			starts[i], sum = sum, sum+n
		}
		for _, e := range w.entries {
			w.spare[starts[byte(e>>shift)]] = e
			starts[byte(e>>shift)]++
		}
		w.entries, w.spare = w.spare, w.entries
	}
}

func mergeWords(a, b []uint32) []uint32 {
	out := make([]uint32, len(a)+len(b))
	i, j := 0, 0
	for i < len(a) && j < len(b) {
		step := 0
		if a[i] < b[j] {
			step = 1
		}
		out[i+j] = min(a[i], b[j])
		i, j = i+step, j+1-step
	}
	copy(out[i+j:], a[i:])
	copy(out[i+j:], b[j:])
	return out
}

// Covered returns the length of the page that x indexes.
func (x *Index) Covered() uint32 { return x.covered }

// Size returns about the memory that x takes.
func (x *Index) Size() int { return (4*len(x.entries)+8*len(x.blocks))*17/16 + 64 }

// Before returns the highest offset below limit at which a key with this hash may lie, or 0.
func (x *Index) Before(hash, limit uint32) int {
	entries, n, tag := x.entries, int64(len(x.entries)), hash&^x.mask
	// Hashes are even, so two guesses by proportion come within a few entries.
	i := int64(tag) * n >> 32
	if n > 512 { // the second guess is then a few cache lines off, and need not wait for the first
		touchWords(entries[max(i-32, 0):min(i+33, n)])
	}
	i = min(max(i+(int64(tag)-int64(entries[i]))*n>>32, 0), n-1)
	last := tag | (limit - 1)
	for i < n-1 && entries[i] <= last {
		i++
	}
	for i > 0 && entries[i] > last {
		i--
	}
	if e := entries[i]; e >= tag && e <= last {
		return int(e & x.mask)
	}
	return 0
}

// Blocks returns the page's blocks.
func (x *Index) Blocks() []Block { return x.blocks }

// BlockOf returns which of blocks has the byte at off.
func BlockOf(blocks []Block, off int) int {
	i, _ := slices.BinarySearchFunc(blocks, off+1, func(b Block, end int) int { return int(b.End) - end })
	return i
}

// Search returns the newest record of key in p, without its key, from the page's bytes
// alone. It returns the zero Record if there is none.
func Search(p, key []byte) (found page.Record, err error) {
	w := indexers.Get().(*indexer)
	defer indexers.Put(w)
	defer w.Reset(nil)
	var holder page.Block // the last of its run so far that starts at or below key
	search := func() {
		if holder.End() == 0 {
			return
		}
		for _, r := range holder.Records(&w.Reader, 0) {
			if c := bytes.Compare(r.Key(), key); r.Kind() == 0 {
				err = page.ErrMalformed
			} else if c == 0 {
				found = r.With(r.Kind(), nil, r.Value())
			} else if c < 0 {
				continue
			}
			break
		}
		holder = page.Block{}
	}
	for start := 0; start < len(p); {
		b, err := page.BlockAt(p, start)
		if err != nil {
			return page.Record{}, err
		}
		if b.StartsRun() {
			search()
		}
		if w.Reset(p); bytes.Compare(w.At(b.First()).Key(), key) <= 0 {
			holder = b
		}
		start = b.End()
	}
	search()
	return found, err
}

// Ends returns copies of the smallest and largest key that p has a record of.
func Ends(p []byte) (first, last []byte, err error) {
	var r page.Reader
	var lastKey []byte
	for start := 0; start < len(p); {
		b, err := page.BlockAt(p, start)
		if err != nil {
			return nil, nil, err
		}
		if r.Reset(p); first == nil || b.StartsRun() && bytes.Compare(r.At(b.First()).Key(), first) < 0 {
			first = append(make([]byte, 0, 64), r.At(b.First()).Key()...)
		}
		start = b.End()
		if next, err := page.BlockAt(p, start); err == nil && !next.StartsRun() {
			continue
		}
		for _, rec := range b.Records(&r, 0) {
			if lastKey = rec.Key(); rec.Kind() == 0 {
				return nil, nil, page.ErrMalformed
			}
		}
		if last == nil || bytes.Compare(lastKey, last) > 0 {
			last = append(slices.Grow(last[:0], 64), lastKey...)
		}
	}
	return first, last, nil
}
