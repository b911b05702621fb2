package host

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// availableMemory counts what is free, and the cache that can be dropped.
func availableMemory() (int64, error) {
	text, err := os.ReadFile("/proc/meminfo")
	if err != nil {
		return 0, err
	}
	for line := range strings.Lines(string(text)) {
		var kB int64
		if _, err := fmt.Sscanf(line, "MemAvailable: %d kB", &kB); err == nil {
			return kB << 10, nil
		}
	}
	return 0, fmt.Errorf("/proc/meminfo has no MemAvailable: %w", errors.ErrUnsupported)
}

func occupy(size int) (release func() error, err error) {
	b, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, err
	}
	// Both are only help: huge pages fill sooner, and locked ones stay out of swap.
	_ = unix.Madvise(b, unix.MADV_HUGEPAGE)
	_ = unix.Mlock(b)
	for i := 0; i < size; i += os.Getpagesize() {
		b[i] = 1
	}
	return func() error { return unix.Munmap(b) }, nil
}
