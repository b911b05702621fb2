//go:build !linux

package host

import "errors"

// DeviceBytes needs Linux.
func DeviceBytes(string) (Traffic, error) { return Traffic{}, errors.ErrUnsupported }

// FreeDisk needs Linux.
func FreeDisk(string) (int64, error) { return 0, errors.ErrUnsupported }

// Handles needs Linux.
func Handles(string) (descriptors, mappings int, err error) { return 0, 0, errors.ErrUnsupported }

func availableMemory() (int64, error) { return 0, errors.ErrUnsupported }

func occupy(int) (func() error, error) { return nil, errors.ErrUnsupported }

func allocated(string) (int64, error) { return 0, errors.ErrUnsupported }

func evict(string) error { return errors.ErrUnsupported }
