//go:build dragonfly || freebsd || netbsd || solaris

package vfs

import "errors"

// The BSDs and illumos sync with the fsync(2) of os.File. They share no call
// that punches a hole, so there space comes back when a file is removed.
func (f osFile) punch(_, _ int64) error { return f.wrap("punch", errors.ErrUnsupported) }
