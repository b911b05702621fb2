package inspect

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/lladb/db/internal/array"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/internal/page"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/layout"
)

// Array is one array, as the move log has it.
type Array struct {
	Number   uint64 // of its file
	PageSize int
	Span     record.Span
	Pages    []Page
	LLAs     []layout.Window // the actual LLAs, in order
	Moves    []layout.Window // those of its moves that the log still holds, oldest first

	Records    int64
	Used       int64 // bytes of pages
	Live, Dead int64 // bytes, large values included
	MovedBytes int64 // rewritten by the moves of this epoch
	MovedPages int

	folder *Folder
	clock  uint64
}

// Page is one page, as the move log has it.
type Page struct {
	Offset int64 // in the file; 0 until it has a slot
	Used   int
	Sum    uint32
	page.Tally
	// An open page has no keys, and is kept for a neighbour to spill into.
	Open  bool
	Span  record.Span // of a page that is not open
	Moved bool        // it lies in the file's tail
}

func newArray(f *Folder, s *Store, m array.Meta, high []byte) *Array {
	a := &Array{
		Number: m.File, PageSize: m.PageSize, Span: record.Span{Start: m.Low, End: high},
		Pages: make([]Page, len(m.Pages)), Dead: m.Values, MovedBytes: m.Moved, folder: f, clock: s.Clock,
	}
	var previous *Page // the last that is not open
	for i, p := range m.Pages {
		view := &a.Pages[i]
		*view = Page{
			Offset: int64(p.Slot) * int64(m.PageSize), Used: int(p.Used), Sum: p.Sum, Tally: p.Tally,
			Open: !p.Fenced, Moved: p.Slot != 0 && int(p.Slot) != i+1,
		}
		if p.Fenced {
			if view.Span = a.Span; previous != nil {
				view.Span.Start, previous.Span.End = p.Fence, p.Fence
			}
			previous = view
		}
		a.count(view)
	}
	a.Dead = max(0, a.Dead) // tallies may count an overwritten key twice
	for leaf := 0; leaf < len(m.Pages); leaf = a.LLAs[len(a.LLAs)-1].Hi {
		a.LLAs = append(a.LLAs, m.Tree.Find(leaf))
	}
	for _, move := range s.Moves {
		if move.File == m.File {
			a.Moves = append(a.Moves, layout.Window{Lo: move.Lo, Hi: move.Hi})
		}
	}
	return a
}

func (a *Array) count(p *Page) {
	if p.Moved {
		a.MovedPages++
	}
	if p.Used > 0 {
		live := int64(p.Bytes) + p.Large
		a.Records, a.Used, a.Live = a.Records+int64(p.Count), a.Used+int64(p.Used), a.Live+live
		a.Dead += int64(p.Used) - page.RunOverhead - live
	}
}

// Name returns the name of a's file.
func (a *Array) Name() string { return format.Name(format.Array, a.Number) }

// Fill returns the share of a's pages that is used.
func (a *Array) Fill() float64 { return float64(a.Used) / float64(len(a.Pages)) / float64(a.PageSize) }

// Read reads page i into buf, and verifies it. If the error is damage, the result
// is still as much of the page as the file has.
func (a *Array) Read(buf []byte, i int) ([]byte, error) {
	p := &a.Pages[i]
	if p.Used == 0 {
		return buf[:0], nil
	}
	file, err := a.folder.File(a.Name())
	if buf = buf[:0]; err == nil {
		buf = slices.Grow(buf, p.Used)[:p.Used]
		err = format.ReadAt(file, file.Name, buf, p.Offset)
		buf = buf[:max(0, min(int64(p.Used), file.Size-p.Offset))]
	}
	if err == nil {
		if err = page.Verify(buf, 0, page.Seed(a.Number, p.Offset), p.Sum); err == nil {
			err = page.Audit(buf)
		}
		if err != nil {
			err = format.Corrupt(file.Name, p.Offset, err.Error())
		}
	}
	if d := (*format.Damage)(nil); errors.As(err, &d) {
		d.Ranged, d.Start, d.End = true, p.Span.Start, p.Span.End
	}
	return buf, err
}

// Run is one run of a page.
type Run struct {
	Offset, Length int // within the page
	Count          int
	Stamp          uint64
	Good           bool    // its checksum holds
	Records        []Entry // none unless it is good
}

// Entry is a record in a page.
type Entry struct {
	Offset   int
	Record   record.Record
	Age      float32 // about how many bytes the store has taken since
	Shadowed bool    // a later run has its key
}

// Runs decodes b, the bytes of page i, as far as its runs can be told apart.
func (a *Array) Runs(b []byte, i int) []Run {
	var runs []Run
	newest := map[string]*Entry{}
	sum := page.Seed(a.Number, a.Pages[i].Offset)
	for r, err := page.RunAt(b, 0); err == nil; r, err = page.RunAt(b, r.End) {
		run := Run{Offset: r.Start, Length: r.End - r.Start, Count: r.Count, Stamp: r.Stamp(b)}
		_, err := r.Verify(b, sum)
		sum = binary.LittleEndian.Uint32(b[r.End-4:]) // so that one bad run does not condemn the next
		if run.Good = err == nil && page.Audit(b[r.Start:r.End]) == nil; run.Good {
			run.Records = make([]Entry, r.Count)
		}
		for j := range run.Records {
			off := r.Offset(b, j)
			e := &run.Records[j]
			*e = Entry{Offset: int(off), Record: page.RecordAt(b, off), Age: r.Age(b, j) + float32(a.clock-min(a.clock, run.Stamp))}
			if old := newest[string(e.Record.Key())]; old != nil {
				old.Shadowed = true
			}
			newest[string(e.Record.Key())] = e
		}
		runs = append(runs, run)
	}
	return runs
}
