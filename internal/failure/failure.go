// Package failure tells the errors of a file system that may pass from those that last.
package failure

import (
	"errors"
	"io/fs"
	"slices"
	"syscall"
)

type final struct{ error }

func (f final) Unwrap() error { return f.error }

// Final marks an error as lasting, whatever its cause. That of a sync is: the system may
// have dropped the writes, and would report success the next time.
func Final(err error) error {
	if err == nil {
		return nil
	}
	return final{err}
}

// Passing reports whether err is a shortage or a refusal, which harms nothing already
// written. An unknown error lasts, and so does EIO, which may tell of an earlier write.
func Passing(err error) bool {
	return NoSpace(err) || is(err, fs.ErrPermission, syscall.EFBIG, syscall.ENOMEM, syscall.EAGAIN, syscall.EINTR, syscall.EBUSY) ||
		NoDescriptor(err) || is(err, otherShortages...)
}

// NoSpace reports whether err is a passing lack of room on the disk.
func NoSpace(err error) bool {
	return is(err, syscall.ENOSPC, syscall.EDQUOT) || is(err, otherFullDisks...)
}

// NoDescriptor reports whether err is a passing lack of descriptors.
func NoDescriptor(err error) bool { return is(err, syscall.EMFILE, syscall.ENFILE) }

func is(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) }) && !errors.As(err, new(final))
}
