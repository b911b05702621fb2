package vfs_test

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lladb/db/vfs"
)

func TestHolesTakeNoSpace(t *testing.T) {
	const data, slack = 1 << 20, 64 << 10
	name := filepath.Join(t.TempDir(), "f")
	f := create(t, vfs.OS(), name, strings.Repeat("x", data))
	defer func() { is(t, f.Close(), nil) }()
	atMost := func(limit int64) {
		t.Helper()
		var st unix.Stat_t
		is(t, errors.Join(f.Sync(), unix.Stat(name, &st)), nil)
		if st.Blocks*512 > limit || st.Size != 5<<30 {
			t.Errorf("%d bytes long in %d blocks, want 5 GiB in %d bytes", st.Size, st.Blocks, limit)
		}
	}
	is(t, f.Truncate(5<<30), nil)
	atMost(data + slack)
	err := f.Punch(0, data)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip(err)
	}
	is(t, err, nil)
	atMost(slack)
}
