// Package host asks the operating system what an engine cannot be trusted to
// know: the bytes that reached the device, and the blocks that files occupy.
// Outside Linux its functions return errors.ErrUnsupported.
package host

import (
	"errors"
	"io/fs"
	"path/filepath"
)

// eachFile visits the files under dir, but for those that vanish meanwhile.
func eachFile(dir string, visit func(path string) error) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			err = visit(path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// Allocated returns the bytes of disk that the files under dir occupy.
func Allocated(dir string) (total int64, err error) {
	err = eachFile(dir, func(path string) error {
		n, err := allocated(path)
		total += n
		return err
	})
	return total, err
}

// Evict drops the files under dir from the system's cache. Nobody may have them
// mapped.
func Evict(dir string) error { return eachFile(dir, evict) }
