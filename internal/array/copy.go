package array

import (
	"context"
	"runtime/debug"

	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/vfs"
)

// Copy writes the array at index i to the empty file dst, verified, with every
// page and live large value where it lies now.
func (s *Set) Copy(ctx context.Context, i int, dst vfs.File) (err error) {
	defer s.Guard(debug.SetPanicOnFault(true), &err)
	a := s.Arrays[i]
	if _, err := dst.WriteAt(a.file.Header().Encode(), 0); err != nil {
		return err
	}
	var buf []byte
	for k, i := range a.fenced {
		l := Leaf{a, k}
		b, err := l.reread()
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if b == nil {
			continue
		}
		buf = append(buf[:0], b...) // so that a fault is ours, and not the kernel's
		if _, err := dst.WriteAt(buf, a.Offset(int(i))); err != nil {
			return err
		}
		if a.Values > 0 {
			if err := l.copyValues(buf, dst); err != nil {
				return err
			}
		}
	}
	return dst.Truncate(a.Tail)
}

func (l Leaf) copyValues(b []byte, dst vfs.File) error {
	live, err := page.AppendLive(nil, b, 0)
	if err != nil {
		return l.Damage(err)
	}
	var value []byte
	for _, it := range live {
		if it.Record.Kind() != record.Large {
			continue
		}
		if value, err = l.AppendValue(value[:0], it.Record); err != nil {
			return err
		}
		if _, err := dst.WriteAt(value, it.Record.Ref().Offset); err != nil {
			return err
		}
	}
	return nil
}
