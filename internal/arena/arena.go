// Package arena hands out short byte slices that all die together.
package arena

const chunkSize = 128 << 10

// Arena is memory that is reused after Reset. The zero value is empty.
type Arena struct {
	chunks [][]byte
	used   int // of chunks
	free   []byte
}

// Room returns an empty slice with a capacity of at least n. Keep keeps what is appended to it.
func (a *Arena) Room(n int) []byte {
	if n > cap(a.free) {
		a.grow(n)
	}
	return a.free
}

func (a *Arena) grow(n int) {
	if a.used == len(a.chunks) {
		a.chunks = append(a.chunks, nil)
	}
	if cap(a.chunks[a.used]) < n {
		a.chunks[a.used] = make([]byte, 0, max(n, chunkSize>>max(4-a.used, 0)))
	}
	a.free, a.used = a.chunks[a.used], a.used+1
}

// Keep makes b, which was appended to the last Room and fits it, last until Reset.
func (a *Arena) Keep(b []byte) []byte {
	a.free = b[len(b):]
	return b[:len(b):len(b)]
}

// Copy returns a copy of b that is not nil.
func (a *Arena) Copy(b []byte) []byte { return a.Keep(append(a.Room(len(b)+1), b...)) }

// Reset lets the memory be handed out again.
func (a *Arena) Reset() { a.used, a.free = 0, nil }
