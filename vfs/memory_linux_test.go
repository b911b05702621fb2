package vfs_test

import (
	"bytes"
	"errors"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lladb/db/vfs"
)

func resident(t *testing.T, data []byte) int {
	t.Helper()
	pages := make([]byte, len(data)/os.Getpagesize())
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), uintptr(unsafe.Pointer(&pages[0])))
	if errno != 0 {
		t.Skip("mincore:", errno)
	}
	return bytes.Count(pages, []byte{1}) * os.Getpagesize()
}

func TestMemoryHolesTakeNone(t *testing.T) {
	const data, length = 1 << 20, 64 << 20
	f := create(t, vfs.Memory(), "f", string(bytes.Repeat([]byte("x"), data)))
	is(t, f.Truncate(length), nil)
	m, err := f.Map(length)
	is(t, err, nil)
	if n := resident(t, m.Bytes()); n > data {
		t.Errorf("%d bytes of data take %d", data, n)
	}
	is(t, f.Punch(1, length), nil)
	if n := resident(t, m.Bytes()); n > os.Getpagesize() {
		t.Errorf("one byte of data takes %d", n)
	}
	if b := m.Bytes(); b[0] != 'x' || bytes.Count(b[:data], []byte{0}) != data-1 {
		t.Error("the punch cleared the wrong bytes")
	}
	fails(t, "a length of an exabyte", f.Truncate(1<<60))
	is(t, errors.Join(m.Close(), f.Close()), nil)
}
