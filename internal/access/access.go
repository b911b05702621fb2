// Package access gives a new file the mode and owner of an old one.
package access

import (
	"errors"
	"io/fs"
	"os"
)

// Access is who may use a file or folder.
type Access struct {
	Mode     fs.FileMode
	UID, GID int // -1 where the system has none
}

// Of returns the access to the file or folder at path.
func Of(path string) (Access, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Access{}, err
	}
	return OfInfo(info), nil
}

// OfInfo returns the access that info describes.
func OfInfo(info fs.FileInfo) Access {
	uid, gid := owner(info)
	return Access{info.Mode(), uid, gid}
}

// Initial returns the mode to create a file with, so that nobody whom a shuts out can
// open it before Grant.
func (a Access) Initial() fs.FileMode { return a.ungrouped().Perm() | 0o600 }

// ungrouped returns the mode for a file of another group, which gets no more than everybody.
func (a Access) ungrouped() fs.FileMode { return a.Mode &^ (^a.Mode & 0o007 << 3) &^ fs.ModeSetgid }

// Grant gives f this access, as far as the process may. Its owner can always write to it.
func (a Access) Grant(f *os.File) error {
	info, err := f.Stat()
	if err != nil || a.UID < 0 {
		return err // where files have no owner's number, they take their rights from their folder
	}
	now, mode := OfInfo(info), a.Mode
	if now.UID != a.UID || now.GID != a.GID {
		if err = f.Chown(a.UID, a.GID); refused(err) { // only root gives files away
			err = f.Chown(-1, a.GID)
		}
		if refused(err) {
			mode = a.ungrouped()
		} else if err != nil {
			return err
		}
	}
	if info.IsDir() {
		mode = mode&(fs.ModePerm|fs.ModeSetgid|fs.ModeSticky) | fs.ModeDir | 0o700
	} else {
		mode = mode.Perm() | 0o600
	}
	if mode != now.Mode {
		if err := f.Chmod(mode); !refused(err) {
			return err
		}
	}
	return nil
}

// refused reports that the process lacks the right, or the file system the notion.
func refused(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || isUnmapped(err)
}

// Create makes a new file with this access.
func (a Access) Create(path string) (*os.File, error) {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, a.Initial())
	if err != nil {
		return nil, err
	}
	if err := a.Grant(f); err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(path))
	}
	return f, nil
}
