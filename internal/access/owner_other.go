//go:build !unix

package access

import "io/fs"

func owner(fs.FileInfo) (uid, gid int) { return -1, -1 }

func isUnmapped(error) bool { return false }
