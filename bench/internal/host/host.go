// Package host asks the operating system what an engine cannot be trusted to
// know: the bytes that crossed to the device, and the blocks that files occupy.
// It also takes memory away from the system's cache.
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

// Traffic is bytes that a block device has read and written.
type Traffic struct{ Read, Written int64 }

// Usage is bytes of disk. Commit logs are apart from the rest: an engine may keep
// spare ones, which do not grow with the store.
type Usage struct{ Data, Logs int64 }

// Allocated returns what the files under dir occupy.
func Allocated(dir string) (u Usage, err error) {
	err = eachFile(dir, func(path string) error {
		n, err := allocated(path)
		if ext := filepath.Ext(path); ext == ".log" || ext == ".mem" {
			u.Logs += n
		} else {
			u.Data += n
		}
		return err
	})
	return u, err
}

// Evict drops the files under dir from the system's cache. Nobody may have them
// mapped.
func Evict(dir string) error { return eachFile(dir, evict) }
