// Command timeseries stores readings from many devices. It answers a range query,
// pages through a device by rank, drops old readings with DeleteRange, and shows
// how many bytes the predictions saved.
//
//	go run ./examples/timeseries
package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"time"

	"github.com/lladb/db"
	"github.com/lladb/db/predict"
)

const (
	devices  = 50
	interval = 10 * time.Second
	pageRows = 3
)

var midnight = time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)

// key sorts by device and then by time, so that one device's readings are
// neighbours, and each device's next reading lands just past its latest.
func key(device int, t time.Time) []byte {
	return binary.BigEndian.AppendUint64(prefix(device), uint64(t.Unix()))
}

func prefix(device int) []byte { return binary.BigEndian.AppendUint32(nil, uint32(device)) }

func timeOf(key []byte) time.Time { return time.Unix(int64(binary.BigEndian.Uint64(key[4:])), 0).UTC() }

func celsius(value []byte) float64 { return math.Float64frombits(binary.BigEndian.Uint64(value)) }

// reading makes up a temperature that peaks at noon.
func reading(device int, t time.Time) []byte {
	degrees := 15 + float64(device%10) - 5*math.Cos(2*math.Pi*t.Sub(midnight).Hours()/24)
	return binary.BigEndian.AppendUint64(nil, math.Float64bits(degrees))
}

func main() {
	if err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(w io.Writer) error {
	out := log.New(w, "", 0)
	var learned, even db.Stats
	err := withReadings(nil, func(d *db.DB) error {
		learned = d.Stats()
		return errors.Join(average(out, d, 7), page(out, d, 7, 1000), expire(out, d, midnight.Add(18*time.Hour)))
	})
	if err != nil {
		return err
	}
	err = withReadings(predict.Even(), func(d *db.DB) error {
		even = d.Stats()
		return nil
	})
	if err != nil {
		return err
	}
	with, without := learned.MovedBytes+learned.RebuiltBytes, even.MovedBytes+even.RebuiltBytes
	out.Printf("to make room for %d kB, the store rewrote %d kB with predictions and %d kB without",
		learned.UserBytes/1000, with/1000, without/1000)
	return nil
}

// withReadings calls use with a temporary store that holds a day of readings.
func withReadings(p predict.Predictor, use func(*db.DB) error) (err error) {
	dir, err := os.MkdirTemp("", "lladb-timeseries-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	// The default buffer would hold the whole day, and leave nothing to predict.
	d, err := db.Open(dir, &db.Options{NoSync: true, WriteBufferSize: 512 << 10, Predictor: p})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()

	var b db.Batch
	for t := midnight; t.Sub(midnight) < 24*time.Hour; t = t.Add(interval) {
		b.Reset()
		for device := range devices {
			b.Put(key(device, t), reading(device, t))
		}
		if err := d.Apply(&b); err != nil {
			return err
		}
	}
	if err := d.Flush(); err != nil {
		return err
	}
	return use(d)
}

// average reads one hour of one device.
func average(out *log.Logger, d *db.DB, device int) error {
	noon := midnight.Add(12 * time.Hour)
	it := d.NewIterator(db.Range{Start: key(device, noon), End: key(device, noon.Add(time.Hour))})
	var sum, n float64
	for _, value := range it.All() {
		sum += celsius(value)
		n++
	}
	if err := errors.Join(it.Err(), it.Close()); err != nil {
		return err
	}
	out.Printf("device %d averaged %.2f °C over %.0f readings from 12:00 to 13:00", device, sum/n, n)
	return nil
}

// page jumps to a page of a device's readings without reading those before it.
// One snapshot keeps the ranks from shifting between the calls.
func page(out *log.Logger, d *db.DB, device int, number int64) error {
	return d.View(func(s *db.Snapshot) error {
		first, err := s.Rank(prefix(device))
		if err != nil {
			return err
		}
		total, err := s.Count(db.Prefix(prefix(device)))
		if err != nil {
			return err
		}
		out.Printf("page %d of %d:", number, (total+pageRows-1)/pageRows)
		for row := (number - 1) * pageRows; row < min(number*pageRows, total); row++ {
			k, value, err := s.At(first + row)
			if err != nil {
				return err
			}
			out.Printf("  %s  %.3f °C", timeOf(k).Format(time.TimeOnly), celsius(value))
		}
		return nil
	})
}

// expire drops every device's readings from before the cutoff, in one commit.
func expire(out *log.Logger, d *db.DB, cutoff time.Time) error {
	before, err := d.Count(db.Range{})
	if err != nil {
		return err
	}
	var b db.Batch
	for device := range devices {
		b.DeleteRange(db.Range{Start: prefix(device), End: key(device, cutoff)})
	}
	if err := d.Apply(&b); err != nil {
		return fmt.Errorf("dropping old readings: %w", err)
	}
	after, err := d.Count(db.Range{})
	if err != nil {
		return err
	}
	out.Printf("dropping all before %s left %d of %d readings", cutoff.Format("15:04"), after, before)
	return nil
}
