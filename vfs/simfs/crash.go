package simfs

import (
	"hash/maphash"
	"maps"
	"math/rand/v2"
	"slices"
)

// sectorSize is the unit at which writes tear.
const sectorSize = 512

// Crash returns a new disk in a state that a power cut could leave now. The
// seed picks which. All that was synced is there. Each unsynced write is kept,
// lost, torn at sectors, cut at a byte, or garbled within its own range, and
// they land in any order. Each unsynced truncation, creation, rename and
// removal is kept or lost. On the new disk all is durable and nothing is open.
func (d *Disk) Crash(seed uint64) *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Disk{root: d.root.crash(rand.New(rand.NewPCG(seed, 0)))}
}

func (n *node) crash(rng *rand.Rand) *node {
	if n.file != nil {
		c := n.file.crash(rng)
		return &node{file: &inode{durable: c.clone(), cache: c}}
	}
	entries := n.dir.crash(rng)
	for _, name := range slices.Sorted(maps.Keys(entries)) { // sorted, for the seed's sake
		entries[name] = entries[name].crash(rng)
	}
	return &node{dir: &folder{entries: entries, durable: maps.Clone(entries)}}
}

// survivors picks which of n operations come through whole. Independent coin
// flips would almost never give the states that break most programs: one file
// complete and another untouched, or everything but one write.
func survivors(rng *rand.Rand, n int) []bool {
	kept := make([]bool, n)
	style, mark := rng.IntN(7), rng.IntN(n)
	for i := range kept {
		switch style {
		case 0:
			kept[i] = false
		case 1:
			kept[i] = true
		case 2:
			kept[i] = i < mark
		case 3:
			kept[i] = i > mark
		case 4:
			kept[i] = i != mark
		default:
			kept[i] = rng.IntN(2) == 0
		}
	}
	return kept
}

// crash keeps any set of the pending links, save that those of one name keep
// their order: a file cannot take a name that its last holder never gave up.
func (f *folder) crash(rng *rand.Rand) map[string]*node {
	entries := maps.Clone(f.durable)
	if len(f.pending) == 0 {
		return entries
	}
	kept := survivors(rng, len(f.pending))
	used := map[string]bool{}
	for i, l := range slices.Backward(f.pending) {
		if kept[i] = kept[i] || used[l.from] || used[l.to]; kept[i] {
			used[l.from], used[l.to] = true, true
			delete(used, "")
		}
	}
	for i, l := range f.pending {
		if kept[i] {
			l.apply(entries)
		}
	}
	return entries
}

func (n *inode) crash(rng *rand.Rand) content {
	c := n.durable.clone()
	if len(n.pending) == 0 {
		return c
	}
	kept := survivors(rng, len(n.pending))
	order := rng.Perm(len(n.pending))
	if rng.IntN(4) > 0 {
		slices.Sort(order)
	}
	traceless := rng.IntN(3) == 0
	for _, i := range order {
		if ch := n.pending[i]; kept[i] {
			ch.apply(&c)
		} else if !traceless && ch.kind != Truncate && ch.off < ch.end {
			ch.damage(&c, rng)
		}
	}
	return c
}

// damage applies what is left of a write or punch that did not complete.
func (ch change) damage(c *content, rng *rand.Rand) {
	if ch.kind == Punch {
		ch.end = min(ch.end, c.size)
		ch.tear(c, rng)
		return
	}
	switch rng.IntN(6) {
	case 0: // lost
	case 1: // the length was recorded, the bytes were not
		c.size = max(c.size, ch.end)
	case 2:
		ch.part(ch.off, ch.off+rng.Int64N(ch.end-ch.off)).apply(c)
	case 3:
		ch.apply(c)
		from := ch.off + rng.Int64N(ch.end-ch.off)
		c.write(noise(rng, 1+rng.Int64N(ch.end-from)), from)
	case 4:
		c.write(noise(rng, ch.end-ch.off), ch.off)
	default:
		ch.tear(c, rng)
	}
}

// tear applies a random half of the change's sectors.
func (ch change) tear(c *content, rng *rand.Rand) {
	for off := ch.off; off < ch.end; {
		end := min(ch.end, (off/sectorSize+1)*sectorSize)
		if rng.IntN(2) == 0 {
			ch.part(off, end).apply(c)
		}
		off = end
	}
}

func (ch change) part(off, end int64) change {
	if ch.kind == Write {
		ch.data = ch.data[off-ch.off : end-ch.off]
	}
	ch.off, ch.end = off, end
	return ch
}

func noise(rng *rand.Rand, n int64) []byte {
	p := make([]byte, n)
	for i := range p {
		p[i] = byte(rng.Uint32())
	}
	return p
}

// Kill returns a new disk as the next process would find it if this one died
// now. Reads see the same bytes and nothing is open, but what was unsynced
// still is, and a later Crash may take it away.
func (d *Disk) Kill() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	return &Disk{root: copier{}.node(d.root)}
}

// copier maps nodes to their copies, since a folder holds one under many names.
type copier map[*node]*node

func (c copier) node(n *node) *node {
	if n == nil || c[n] != nil {
		return c[n]
	}
	twin := new(node)
	c[n] = twin
	if f := n.file; f != nil {
		twin.file = &inode{cache: f.cache.clone(), durable: f.durable.clone(), pending: slices.Clone(f.pending), dropped: f.dropped}
		return twin
	}
	twin.dir = &folder{entries: c.entries(n.dir.entries), durable: c.entries(n.dir.durable)}
	for _, l := range n.dir.pending {
		twin.dir.pending = append(twin.dir.pending, link{from: l.from, to: l.to, node: c.node(l.node)})
	}
	return twin
}

func (c copier) entries(from map[string]*node) map[string]*node {
	to := make(map[string]*node, len(from))
	for name, n := range from {
		to[name] = c.node(n)
	}
	return to
}

// Fingerprint hashes every name and byte that reads can see, to tell states
// apart. It is comparable only within one process.
func (d *Disk) Fingerprint() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.root.fingerprint()
}

func (n *node) fingerprint() uint64 {
	var h maphash.Hash
	h.SetSeed(hashSeed)
	if n.file != nil {
		n.file.cache.hashInto(&h)
		return h.Sum64()
	}
	type entry struct {
		name string
		sum  uint64
	}
	sum := uint64(1) // adding makes the order of the entries irrelevant
	for name, child := range n.dir.entries {
		sum += maphash.Comparable(hashSeed, entry{name, child.fingerprint()})
	}
	return sum
}
