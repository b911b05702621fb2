// Package draw pictures a store, in a terminal and as a page of HTML. It works
// from plain numbers and reads no file.
//
// Both pictures put the pages side by side in key order. Where there are more
// pages than room, neighbours share a cell, so a picture's width never depends
// on the size of the store.
package draw

import (
	"fmt"
	"strconv"

	"github.com/lladb/db/layout"
)

// Array is what a picture needs of one array.
type Array struct {
	ID       uint64
	PageSize int
	Pages    []Page
	LLAs     []layout.Window // the actual LLAs, in order
	Moves    []layout.Window // the windows that were moved, oldest first
	Forecast Forecast
}

// Page is what a picture needs of one page.
type Page struct {
	Key        string // where it starts, fit to print; empty for an open page
	Used, Live int64  // bytes
	Moved      bool   // it lies in the tail
}

// Forecast compares where an array's newest bytes were expected with where they
// lie. The two are CDFs, at the same even steps along the older keys, from 0 to
// 1. Both are nil where there was too little to compare.
type Forecast struct {
	Predicted, Actual []float64
	Bytes             int64   // of the newest records
	Error, EvenError  float64 // the mean distance from Actual, of Predicted and of an even spread
	Hit, EvenHit      float64 // the share of Bytes that each put in the right page
}

// cell sums a row of pages.
type cell struct {
	layout.Window
	key                  string // the first that its pages have
	used, live, capacity int64
	moved                int
}

func (c *cell) add(p Page, pageSize int) {
	if c.key == "" {
		c.key = p.Key
	}
	c.used, c.live, c.capacity = c.used+p.Used, c.live+p.Live, c.capacity+int64(pageSize)
	if p.Moved {
		c.moved++
	}
}

func (c cell) fill() float64 { return ratio(c.used, c.capacity) }

// cells deals the pages of arrays out to at most n cells, evenly and in order.
func cells(n int, arrays ...Array) []cell {
	total := countPages(arrays)
	out := make([]cell, min(n, total))
	page := 0
	for _, a := range arrays {
		for _, p := range a.Pages {
			c := &out[int64(page)*int64(len(out))/int64(total)]
			if c.Len() == 0 {
				c.Lo = page
			}
			page++
			c.Hi = page
			c.add(p, a.PageSize)
		}
	}
	return out
}

// whole sums all the pages of arrays.
func whole(arrays ...Array) cell { return append(cells(1, arrays...), cell{})[0] }

func countPages(arrays []Array) int {
	n := 0
	for _, a := range arrays {
		n += len(a.Pages)
	}
	return n
}

func ratio(part, all int64) float64 {
	if all <= 0 {
		return 0
	}
	return float64(part) / float64(all)
}

// Percent writes a share of 1, never rounding something down to nothing.
func Percent(share float64) string {
	if share > 0 && share < 0.005 {
		return "<1%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// Size writes a number of bytes in binary units.
func Size(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	n, unit := float64(bytes)/1024, 0
	for ; n >= 1024; n /= 1024 {
		unit++
	}
	return fmt.Sprintf("%.1f %ciB", n, "KMGTPE"[unit])
}

// Number writes a count with its thousands parted.
func Number[N int | int64](n N) string {
	s := strconv.FormatInt(int64(n), 10)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Count writes a number of things, as in "1 page" and "1,024 pages".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Compression returns how many times smaller live bytes are as they are stored, or 1 if there are none.
func Compression(live, stored int64) float64 {
	if stored <= 0 {
		return 1
	}
	return float64(live) / float64(stored)
}
