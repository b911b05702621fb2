package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/format"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/inspect"
)

func newCheckCommand() *cobra.Command {
	var out printer
	cmd := &cobra.Command{
		Use:   "check DIR",
		Short: "Verify every page, large value and log",
		Long: `Verify the checksum and the order of every page, large value and log. Each piece
of damage is listed with its file, its offset and the keys that it affects, and
the exit code is then 3.`,
		Example: `  lldump check ./store || lldump salvage ./store ./rescued`,
		Args:    namedArgs("DIR"),
		RunE:    out.runs(func(cmd *cobra.Command, args []string) error { return check(cmd, &out, args[0]) }),
	}
	out.jsonFlag(cmd)
	out.hexFlag(cmd)
	return cmd
}

func check(cmd *cobra.Command, out *printer, dir string) error {
	var keys int64
	meter := startProgress(cmd.ErrOrStderr(), "check", 0)
	damage, err := inspect.Damages(readStore(dir, func(store *db.DB) (err error) {
		if err = store.Check(cmd.Context()); err == nil {
			keys, err = store.Count(db.Range{})
		}
		return err
	}))
	if meter.stop(); err != nil {
		return err
	}
	switch {
	case out.json:
		out.emit(struct {
			OK     bool         `json:"ok"`
			Damage []damageJSON `json:"damage"`
		}{len(damage) == 0, out.jsonDamage(damage)})
	case len(damage) == 0:
		out.printf("ok: %s, no damage\n", draw.Count(keys, "key"))
	default:
		for _, d := range damage {
			out.printf("%s\n", out.damage(d))
		}
	}
	return damaged(dir, damage)
}

// damaged returns the error of a verb that has gone on past damage, if it met any.
func damaged(dir string, damage []*format.Damage) error {
	if len(damage) == 0 {
		return nil
	}
	return withAdvice(dir, fmt.Errorf("%w in %s", db.ErrCorrupt, draw.Count(len(damage), "place")))
}

// damage describes d in a line.
func (p *printer) damage(d *format.Damage) string {
	line := fmt.Sprintf("%s at offset %d: %s", d.File, d.Offset, safe(d.Reason))
	if d.Ranged {
		line += ": " + p.span(d.Start, d.End)
	}
	return line
}

type damageJSON struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Reason string `json:"reason"`
	spanJSON
}

// spanJSON is a range of keys. Its start is included, and a null end is unbounded.
type spanJSON struct {
	Start json.RawMessage `json:"start"`
	End   json.RawMessage `json:"end"`
}

func (p *printer) jsonSpan(start, end []byte) spanJSON {
	return spanJSON{p.jsonKey(append([]byte{}, start...)), p.jsonKey(end)}
}

func (p *printer) jsonDamage(damage []*format.Damage) []damageJSON {
	list := []damageJSON{}
	for _, d := range damage {
		list = append(list, damageJSON{d.File, d.Offset, d.Reason, p.jsonSpan(d.Start, d.End)})
	}
	return list
}

func newCompactCommand() *cobra.Command {
	var out view
	var flags rangeFlags
	cmd := &cobra.Command{
		Use:   "compact DIR",
		Short: "Rebuild the arrays, dropping dead records",
		Long: `Rebuild the arrays: drop overwritten and deleted records, refit the model, and
put moved pages back in key order. It works an array at a time, so it is safe to
interrupt. With a range, it rebuilds the arrays that the range reaches.`,
		Example: `  lldump compact ./store
  lldump compact ./store --prefix session/`,
		Args: namedArgs("DIR"),
		RunE: out.runs(func(cmd *cobra.Command, args []string) error { return compact(cmd, &out, args[0], flags) }),
	}
	flags.add(cmd)
	out.flags(cmd)
	return cmd
}

func compact(cmd *cobra.Command, out *view, dir string, flags rangeFlags) error {
	if err := needStore(dir); err != nil {
		return err
	}
	var result struct {
		Before int64 `json:"allocated_bytes_before"`
		After  int64 `json:"allocated_bytes_after"`
	}
	meter := startProgress(cmd.ErrOrStderr(), "compact", 0)
	err := writeStore(dir, func(store *db.DB) error {
		keys, err := flags.parse(cmd, out, store)
		if err != nil {
			return err
		}
		result.Before = store.Stats().AllocatedBytes
		err = store.Compact(cmd.Context(), keys)
		result.After = store.Stats().AllocatedBytes
		return err
	})
	if meter.stop(); err != nil {
		return err
	}
	out.result(result, "compacted from %s to %s\n", draw.Size(result.Before), draw.Size(result.After))
	return nil
}
