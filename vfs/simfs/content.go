package simfs

import (
	"cmp"
	"hash/maphash"
	"iter"
	"slices"
	"sync/atomic"
)

const blockSize = 1024

// content is the bytes of a sparse file, cheap to clone. Every stored byte past
// size is zero.
type content struct {
	size   int64
	blocks []*block // by index; one that is missing is a hole
	id     uint64   // marks the blocks that no clone shares; 0 marks none
}

type block struct {
	index int64
	data  *[blockSize]byte
	owner uint64
	hash  atomic.Uint64 // 0 until computed; clones on other disks may race to it
}

var lastID atomic.Uint64

func (c *content) clone() content {
	c.id = 0
	return content{size: c.size, blocks: slices.Clone(c.blocks)}
}

// find returns where in c.blocks the block that holds off is, or would be.
func (c *content) find(off int64) (int, bool) {
	return slices.BinarySearchFunc(c.blocks, off/blockSize, func(b *block, index int64) int {
		return cmp.Compare(b.index, index)
	})
}

// own returns the rest of the block that holds off, for writing.
func (c *content) own(off int64) []byte {
	if c.id == 0 {
		c.id = lastID.Add(1)
	}
	i, found := c.find(off)
	if !found {
		c.blocks = slices.Insert(c.blocks, i, &block{index: off / blockSize, data: new([blockSize]byte), owner: c.id})
	} else if old := c.blocks[i]; old.owner != c.id {
		c.blocks[i] = &block{index: old.index, data: new(*old.data), owner: c.id}
	}
	c.blocks[i].hash.Store(0)
	return c.blocks[i].data[off%blockSize:]
}

func (c *content) write(p []byte, off int64) {
	for len(p) > 0 {
		n := copy(c.own(off), p)
		p, off = p[n:], off+int64(n)
		c.size = max(c.size, off)
	}
}

// stored yields the parts of [off, end) that are not holes, with their offsets.
func (c *content) stored(off, end int64) iter.Seq2[int64, []byte] {
	return func(yield func(int64, []byte) bool) {
		first, _ := c.find(off)
		for _, b := range c.blocks[first:] {
			start := b.index * blockSize
			from, to := max(off-start, 0), min(end-start, blockSize)
			if from >= to || !yield(start+from, b.data[from:to]) {
				return
			}
		}
	}
}

// fill copies the bytes at off into p, which must hold zeros.
func (c *content) fill(p []byte, off int64) {
	for at, part := range c.stored(off, off+int64(len(p))) {
		copy(p[at-off:], part)
	}
}

// unfill undoes fill(p, 0) without touching the holes, which may be vast.
func (c *content) unfill(p []byte) {
	for at, part := range c.stored(0, int64(len(p))) {
		clear(p[at:][:len(part)])
	}
}

func (c *content) punch(off, end int64) {
	for at, part := range c.stored(off, end) {
		if len(part) < blockSize {
			clear(c.own(at)[:len(part)])
		}
	}
	first, _ := c.find(off + blockSize - 1)
	last, _ := c.find(end)
	c.blocks = slices.Delete(c.blocks, first, max(first, last))
}

func (c *content) truncate(size int64) {
	c.punch(size, c.size)
	c.size = size
}

var (
	hashSeed = maphash.MakeSeed()
	zeroHash = maphash.Bytes(hashSeed, make([]byte, blockSize))
)

// hashInto hashes the bytes alone: a block of zeros counts as a hole.
func (c *content) hashInto(h *maphash.Hash) {
	maphash.WriteComparable(h, c.size)
	for _, b := range c.blocks {
		sum := b.hash.Load()
		if sum == 0 {
			sum = maphash.Bytes(hashSeed, b.data[:])
			b.hash.Store(sum)
		}
		if sum != zeroHash {
			maphash.WriteComparable(h, [2]uint64{uint64(b.index), sum})
		}
	}
}
