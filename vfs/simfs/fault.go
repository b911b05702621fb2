package simfs

import "io/fs"

// Kind names a method of [vfs.FS] or [vfs.File].
type Kind string

// The kinds of operation.
const (
	Create   Kind = "create"
	Open     Kind = "open"
	Remove   Kind = "remove"
	Rename   Kind = "rename"
	Mkdir    Kind = "mkdir"
	List     Kind = "list"
	SyncDir  Kind = "syncdir"
	Lock     Kind = "lock"
	Read     Kind = "read"
	Write    Kind = "write"
	Sync     Kind = "sync"
	Size     Kind = "size"
	Truncate Kind = "truncate"
	Punch    Kind = "punch"
	Map      Kind = "map"
)

// Mutates reports whether operations of this kind change what a crash can leave.
func (k Kind) Mutates() bool {
	switch k {
	case Open, List, Lock, Read, Size, Map:
		return false
	}
	return true
}

// Op is an operation that is about to happen.
type Op struct {
	Kind Kind
	// Path is the name as the caller gave it: the old one for a Rename, and the
	// one it was opened by for a file.
	Path string
	// Off and Len are the range of a Read, Write, Punch or Map. A Truncate has
	// the new length in Off.
	Off, Len int64
}

// Fault says how an operation fails. With the zero Fault it goes ahead.
//
// A failed operation has no effect, except that a Write may be short, and that
// a Sync drops the file's unsynced writes: some reach the disk, as in a crash,
// and no later Sync writes the others.
type Fault struct {
	// Err is returned, wrapped in a [fs.PathError].
	Err error
	// Written is how many bytes a failed Write stores first.
	Written int
	// Cached leaves the writes that a failed Sync dropped readable until the next
	// crash, as Linux does. Otherwise they vanish from reads and mappings at once.
	Cached bool
	// Skip reports success and does nothing, like a sync that was forgotten.
	// Only Sync and SyncDir heed it.
	Skip bool
}

// Intercept has hook called before every operation, in place of any earlier
// hook. It runs on the caller's goroutine with no lock held, so it may block,
// and may use the disk. nil removes it.
func (d *Disk) Intercept(hook func(Op) Fault) { d.hook.Store(&hook) }

func (d *Disk) ask(op Op) Fault {
	if hook := d.hook.Load(); hook != nil && *hook != nil {
		return (*hook)(op)
	}
	return Fault{}
}

// perform runs an operation that either happens whole or not at all.
func (d *Disk) perform(op Op, do func() error) error {
	return d.performWith(op, func(fault Fault) error {
		if fault.Err != nil {
			return fault.Err
		}
		return do()
	})
}

// performWith runs an operation that plays out its own fault.
func (d *Disk) performWith(op Op, do func(Fault) error) error {
	fault := d.ask(op)
	if fault.Skip && (op.Kind == Sync || op.Kind == SyncDir) {
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := do(fault); err != nil {
		return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: err}
	}
	return nil
}
