package format

import (
	"errors"
	"fmt"

	"github.com/lladb/db/internal/record"
)

// ErrCorrupt is what every Damage wraps.
var ErrCorrupt = errors.New("store is damaged")

// Damage says where a store is damaged.
type Damage struct {
	File   string
	Offset int64
	Reason string
	// If Ranged, the keys in [Start, End) are affected. A nil End is unbounded.
	Ranged     bool
	Start, End []byte
}

// Corrupt returns a *Damage.
func Corrupt(file string, offset int64, reason string) error {
	return &Damage{File: file, Offset: offset, Reason: reason}
}

// Span returns the keys that are affected, if d is Ranged.
func (d *Damage) Span() record.Span { return record.Span{Start: d.Start, End: d.End} }

func (d *Damage) Error() string {
	s := fmt.Sprintf("%v: %s at offset %d: %s", ErrCorrupt, d.File, d.Offset, d.Reason)
	switch {
	case !d.Ranged:
		return s
	case d.End == nil:
		return fmt.Sprintf("%s (keys from %+.64q on)", s, d.Start)
	}
	return fmt.Sprintf("%s (keys from %+.64q up to %+.64q)", s, d.Start, d.End)
}

func (d *Damage) Unwrap() error { return ErrCorrupt }
