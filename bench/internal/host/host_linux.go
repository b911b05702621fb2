package host

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// DeviceBytes syncs the file system of dir, and returns how many bytes anybody
// has written to its block device. The counters of a process would not do: with
// large folios they overstate its writes many times.
func DeviceBytes(dir string) (int64, error) {
	// The seventh field counts sectors, of 512 bytes whatever the device's are.
	const sectorsWritten, sectorSize = 6, 512
	var st unix.Stat_t
	err := withFile(dir, func(fd int) error { return errors.Join(unix.Syncfs(fd), unix.Fstat(fd, &st)) })
	if err != nil {
		return 0, err
	}
	text, err := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(st.Dev), unix.Minor(st.Dev)))
	fields := strings.Fields(string(text))
	if err != nil || len(fields) <= sectorsWritten {
		return 0, fmt.Errorf("%s is not on a block device with counters: %w", dir, errors.ErrUnsupported)
	}
	sectors, err := strconv.ParseInt(fields[sectorsWritten], 10, 64)
	return sectors * sectorSize, err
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
