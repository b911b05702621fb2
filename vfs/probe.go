package vfs

import (
	"bytes"
	"errors"
	"fmt"
)

// probe tries law 1 on the empty file f, as the store relies on it: a mapping sees writes
// to bytes that it has already shown and to holes, and the file can grow under it.
func probe(f File) (err error) {
	const length = 128 << 10
	if _, err := f.WriteAt([]byte{1}, 0); err != nil {
		return err
	}
	if err := f.Truncate(length); err != nil {
		return err
	}
	m, err := f.Map(length)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.Close()) }()
	want := make([]byte, length)
	want[0] = 1
	for i, off := range []int{1, length - 1, 2} {
		if !bytes.Equal(m.Bytes(), want) {
			break
		}
		want[off] = 1
		if _, err := f.WriteAt([]byte{1}, int64(off)); err != nil {
			return err
		}
		if err := f.Truncate(int64(i+2) * length); err != nil {
			return fmt.Errorf("grow a mapped file: %w", err)
		}
	}
	if !bytes.Equal(m.Bytes(), want) {
		return fmt.Errorf("%w: on this volume a mapping does not see writes to its file", errors.ErrUnsupported)
	}
	return nil
}
