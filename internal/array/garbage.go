package array

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
)

// garbage is a file, or a range of one, that the sets from file.born up to died
// may refer to, and later ones do not.
type garbage struct {
	file   *file
	died   uint64
	off, n int64 // n is 0 for the whole file
	bytes  int64 // the disk space that it holds
}

// Garbage returns the disk space that waits to be collected, in all and of what
// died after the set numbered gen.
func (s *Store) Garbage(gen uint64) (all, since int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, g := range s.garbage {
		if all += g.bytes; g.died > gen {
			since += g.bytes
		}
	}
	return all, since
}

// Collect frees what no set needs. held lists the Gen of every set that is being
// read or that a crash could bring back, and sets from newest on are needed too.
// One goroutine at a time may call it.
func (s *Store) Collect(held []uint64, newest uint64) error {
	slices.Sort(held)
	var free []garbage
	s.mu.Lock()
	s.garbage = slices.DeleteFunc(s.garbage, func(g garbage) bool {
		i, _ := slices.BinarySearch(held, g.file.born)
		if g.died > newest || i < len(held) && held[i] < g.died {
			return false
		}
		g.file.retired = g.file.retired || g.n == 0
		free = append(free, g)
		return true
	})
	free = slices.DeleteFunc(free, func(g garbage) bool { return g.n > 0 && (g.file.retired || g.file.broken != nil) })
	s.mu.Unlock()

	var errs error
	for _, g := range free {
		if g.n == 0 {
			errs = errors.Join(errs, s.remove(g.file))
		} else if err := g.file.Punch(g.off, g.n); errors.Is(err, errors.ErrUnsupported) {
			s.noPunch.Store(true)
		} else {
			errs = errors.Join(errs, err)
		}
	}
	return errs
}

func (s *Store) remove(f *file) error {
	closeErr := s.closeFile(f)
	if err := s.cfg.FS.Remove(filepath.Join(s.cfg.Dir, f.name)); !errors.Is(err, fs.ErrNotExist) {
		return errors.Join(closeErr, err)
	}
	return closeErr
}
