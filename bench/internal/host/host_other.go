//go:build !linux

package host

import "errors"

// DeviceBytes needs Linux.
func DeviceBytes(string) (int64, error) { return 0, errors.ErrUnsupported }

func allocated(string) (int64, error) { return 0, errors.ErrUnsupported }

func evict(string) error { return errors.ErrUnsupported }
