//go:build !(linux || darwin || dragonfly || freebsd || netbsd || solaris || windows)

package vfs

import (
	"errors"
	"fmt"
	"io"
	"runtime"
)

// osFS refuses everything. OpenBSD does not promise that a mapping sees a write, AIX has
// no flock(2), and Plan 9 and WebAssembly map no files.
type osFS struct{}

var errSystem = fmt.Errorf("%w: lladb cannot keep a store on disk on %s, which lacks locks on folders or mappings that follow writes; vfs.Memory works",
	errors.ErrUnsupported, runtime.GOOS)

func (osFS) Create(string) (File, error)          { return nil, errSystem }
func (osFS) Open(string, bool) (File, error)      { return nil, errSystem }
func (osFS) Remove(string) error                  { return errSystem }
func (osFS) Rename(_, _ string) error             { return errSystem }
func (osFS) Mkdir(string) error                   { return errSystem }
func (osFS) List(string) ([]string, error)        { return nil, errSystem }
func (osFS) SyncDir(string) error                 { return errSystem }
func (osFS) Lock(string, bool) (io.Closer, error) { return nil, errSystem }
