package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lladb/db/tools/lldump/internal/draw"
)

const (
	// Work that ends sooner than this shows no progress.
	progressDelay = 500 * time.Millisecond
	progressEvery = 100 * time.Millisecond
)

// progress is a line on a terminal that says how long work is going.
type progress struct {
	done atomic.Int64 // of total, in any unit
	rows atomic.Int64

	verb  string
	total int64 // 0 if unknown
	// stop erases the line. It may be called more than once.
	stop func()
}

// startProgress starts to draw on w, if that is a terminal. It uses no escape
// sequence, so any terminal will do.
func startProgress(w io.Writer, verb string, total int64) *progress {
	p := &progress{verb: verb, total: total, stop: func() {}}
	if !isTerminal(w) {
		return p
	}
	quit := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() { p.draw(w, quit) })
	p.stop = sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
	return p
}

// Write counts b as done.
func (p *progress) Write(b []byte) (int, error) {
	p.done.Add(int64(len(b)))
	return len(b), nil
}

func (p *progress) draw(w io.Writer, quit <-chan struct{}) {
	start, width := time.Now(), 0
	for wait := progressDelay; ; wait = progressEvery {
		select {
		case <-quit:
			if width > 0 {
				_, _ = fmt.Fprintf(w, "\r%s\r", strings.Repeat(" ", width+len("^C")))
			}
			return
		case <-time.After(wait):
			line := p.line(time.Since(start))
			width = max(width, len(line))
			_, _ = fmt.Fprintf(w, "\r%-*s", width, line)
		}
	}
}

func (p *progress) line(elapsed time.Duration) string {
	var parts []string
	if p.total > 0 {
		parts = append(parts, fmt.Sprintf("%d%%", min(100, 100*p.done.Load()/p.total)))
	}
	if rows := p.rows.Load(); rows > 0 {
		parts = append(parts, draw.Count(rows, "record"))
	}
	return p.verb + ": " + strings.Join(append(parts, elapsed.Round(time.Second).String()), ", ")
}
