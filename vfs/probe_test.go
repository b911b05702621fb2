package vfs

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"
)

// stale is a file whose mappings do not follow writes.
type stale struct{ File }

type staleMapping struct {
	Mapping
	data []byte
}

func (m staleMapping) Bytes() []byte { return m.data }

func (f stale) Map(n int64) (Mapping, error) {
	m, err := f.File.Map(n)
	if err != nil {
		return nil, err
	}
	return staleMapping{m, bytes.Clone(m.Bytes())}, nil
}

func TestProbeTellsAStaleMapping(t *testing.T) {
	for want, wrap := range map[error]func(File) File{
		nil:                   func(f File) File { return f },
		errors.ErrUnsupported: func(f File) File { return stale{f} },
	} {
		f, err := OS().Create(filepath.Join(t.TempDir(), "probe"))
		if err != nil {
			t.Fatal(err)
		}
		if err := errors.Join(probe(wrap(f)), f.Close()); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}
