package host

import "errors"

const (
	// LeftFree is the memory that Hold never takes.
	LeftFree = 3 << 30
	// holdStep is how much Hold takes between two looks at what is left.
	holdStep = 256 << 20
)

// Held is anonymous memory that the system cannot use for its cache.
type Held struct {
	Bytes    int64
	releases []func() error
}

// Hold takes all available memory but LeftFree, and no more than most bytes.
func Hold(most int64) (*Held, error) { return hold(most, availableMemory, occupy) }

func hold(most int64, available func() (int64, error), take func(int) (func() error, error)) (*Held, error) {
	const least = 1 << 20
	h := new(Held)
	for {
		free, err := available()
		if err != nil {
			return nil, errors.Join(err, h.Release())
		}
		// A step leaves room for its page tables.
		step := min(free-LeftFree-least, most-h.Bytes, holdStep)
		if step < least {
			return h, nil
		}
		release, err := take(int(step))
		if err != nil {
			return nil, errors.Join(err, h.Release())
		}
		h.Bytes, h.releases = h.Bytes+step, append(h.releases, release)
	}
}

// Release gives the memory back. A nil Held holds none.
func (h *Held) Release() (err error) {
	if h == nil {
		return nil
	}
	for _, release := range h.releases {
		err = errors.Join(err, release())
	}
	*h = Held{}
	return err
}
