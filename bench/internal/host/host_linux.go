package host

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// DeviceBytes syncs the file system of dir, and returns anybody's traffic on its
// block device. The counters of a process would not do: with large folios they
// overstate its writes many times.
func DeviceBytes(dir string) (Traffic, error) {
	// These fields count sectors, of 512 bytes whatever the device's are.
	const sectorsRead, sectorsWritten, sectorSize = 2, 6, 512
	var st unix.Stat_t
	err := withFile(dir, func(fd int) error { return errors.Join(unix.Syncfs(fd), unix.Fstat(fd, &st)) })
	if err != nil {
		return Traffic{}, err
	}
	text, err := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(st.Dev), unix.Minor(st.Dev)))
	fields := strings.Fields(string(text))
	if err != nil || len(fields) <= sectorsWritten {
		return Traffic{}, fmt.Errorf("%s is not on a block device with counters: %w", dir, errors.ErrUnsupported)
	}
	read, readErr := strconv.ParseInt(fields[sectorsRead], 10, 64)
	written, err := strconv.ParseInt(fields[sectorsWritten], 10, 64)
	return Traffic{read * sectorSize, written * sectorSize}, errors.Join(readErr, err)
}

// FreeDisk returns the bytes that can still be written under dir.
func FreeDisk(dir string) (int64, error) {
	var st unix.Statfs_t
	err := unix.Statfs(dir, &st)
	return int64(st.Bavail * uint64(st.Bsize)), err
}

// Handles counts this process's descriptors, and its mappings of files under dir.
func Handles(dir string) (descriptors, mappings int, err error) {
	if dir, err = filepath.Abs(dir); err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	open, openErr := os.ReadDir("/proc/self/fd")
	maps, mapsErr := os.ReadFile("/proc/self/maps")
	return len(open), strings.Count(string(maps), dir+"/"), errors.Join(err, openErr, mapsErr)
}

func allocated(path string) (int64, error) {
	var st unix.Stat_t
	err := unix.Stat(path, &st)
	return st.Blocks * 512, err
}

// evict syncs first, because the advice leaves dirty pages where they are.
func evict(path string) error {
	return withFile(path, func(fd int) error {
		return errors.Join(unix.Fsync(fd), unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED))
	})
}

func withFile(path string, use func(fd int) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(use(int(f.Fd())), f.Close())
}
