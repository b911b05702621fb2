package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/lladb/db"
)

// BenchmarkLoad reports the rate of load as a share of the engine's own, which is given the
// same records from memory.
func BenchmarkLoad(b *testing.B) {
	for _, order := range []string{"random", "ascending"} {
		rng, keys := rand.New(rand.NewPCG(1, 2)), make([][]byte, 400_000)
		docs, files := make([][]byte, len(keys)), map[string][]byte{"csv": []byte("key,value\n")}
		for i := range keys {
			if keys[i] = fmt.Appendf(nil, "%016x", i); order == "random" {
				keys[i] = fmt.Appendf(nil, "%016x", rng.Uint64())
			}
			docs[i] = fmt.Appendf(nil, `{"at":"2030-01-31T12:00:00Z","place":{"lat":%f,"lon":%f},"id":"%s","tags":["red","green"],"count":%d,"note":"delivered to the side door, as was agreed"}`,
				rng.Float64(), rng.Float64(), keys[i], rng.Int())
			files["json"] = fmt.Appendf(files["json"], "%s\n", docs[i])
			files["dump"] = fmt.Appendf(files["dump"], `{"key":"%s","value":%q}`+"\n", keys[i], docs[i])
			files["csv"] = fmt.Appendf(files["csv"], "%s,\"%s\"\n", keys[i], bytes.ReplaceAll(docs[i], []byte(`"`), []byte(`""`)))
		}
		for _, form := range [][]string{{"json", "--key", "id"}, {"dump"}, {"csv"}} {
			b.Run(order+"/"+form[0], func(b *testing.B) {
				dir := filepath.Join(b.TempDir(), "store")
				var own, loaded time.Duration
				for b.Loop() {
					own += timed(b, dir, func() error { return putAll(dir, keys, docs) })
					loaded += timed(b, dir, func() error {
						return call(b.Context(), bytes.NewReader(files[form[0]]), io.Discard, append([]string{"load", dir, "-"}, form[1:]...)...)
					})
				}
				b.ReportMetric(own.Seconds()/loaded.Seconds(), "of-engine")
			})
		}
	}
}

// timed fills dir, and removes it.
func timed(b *testing.B, dir string, fill func() error) time.Duration {
	start := time.Now()
	err := fill()
	took := time.Since(start)
	if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
		b.Fatal(err)
	}
	return took
}

func putAll(dir string, keys, values [][]byte) error {
	return writeStore(dir, func(store *db.DB) error {
		b := batcher{store: store, meter: new(progress)}
		for i, key := range keys {
			if err := b.Put(key, values[i]); err != nil {
				return err
			}
		}
		return b.finish()
	})
}
