//go:build darwin || dragonfly || freebsd || netbsd || solaris

package vfs

// These systems have no [Marks]. On macOS a range lock on the folder would collide with
// the writer's flock(2), and the others have no range lock that belongs to one open(2).

func (*osDir) warnFollowers() {}

func (*osDir) dropMarks() {}
