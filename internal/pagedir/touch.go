package pagedir

// Touch pulls b into the processor's cache. Its loads overlap, where a walk from
// record to record would wait for each in turn. The result means nothing.
//
//go:noinline
func Touch(b []byte) (x byte) {
	for i := 0; i < len(b); i += 64 {
		x += b[i]
	}
	return x
}

// TouchRecords is Touch for the starts of the records at some offsets of p.
//
//go:noinline
func TouchRecords(p []byte, offsets []uint32) (x byte) {
	for _, off := range offsets {
		x += p[off] + p[min(int(off)+64, len(p)-1)] + p[min(int(off)+128, len(p)-1)]
	}
	return x
}

// Sweep is Touch for a long b. Processors read ahead only within 4 KiB, so it runs
// through all such stretches side by side.
//
//go:noinline
func Sweep(b []byte) (x byte) {
	for line := 0; line < 4096; line += 64 {
		for i := line; i < len(b); i += 4096 {
			x += b[i]
		}
	}
	return x
}

//go:noinline
func touchWords(words []uint32) (x uint32) {
	for i := 0; i < len(words); i += 16 {
		x += words[i]
	}
	return x
}
