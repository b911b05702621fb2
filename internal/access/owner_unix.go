//go:build unix

package access

import (
	"errors"
	"io/fs"
	"syscall"
)

func owner(info fs.FileInfo) (uid, gid int) {
	if st, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(st.Uid), int(st.Gid)
	}
	return -1, -1
}

// isUnmapped reports an owner that has no number in the process's user namespace.
func isUnmapped(err error) bool { return errors.Is(err, syscall.EINVAL) }
