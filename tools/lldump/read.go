package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/tools/lldump/internal/records"
	"github.com/lladb/db/tools/lldump/internal/text"
)

func newGetCommand() *cobra.Command {
	var out printer
	cmd := &cobra.Command{
		Use:   "get DIR KEY",
		Short: "Print the value of a key",
		Long: `Print the value of a key. A file or a pipe gets its exact bytes and nothing
more. A terminal gets a line, with control characters written as \xNN.`,
		Example: `  lldump get ./store user/42
  lldump get ./store --hex 00ff2a > photo.jpg
  lldump get ./store -- -1`,
		Args: namedArgs("DIR", "KEY"),
		RunE: out.runs(func(_ *cobra.Command, args []string) error {
			key, err := out.parseKey(args[1])
			if err != nil {
				return err
			}
			return readStore(args[0], func(store *db.DB) error { return get(&out, store, key) })
		}),
	}
	out.jsonFlag(cmd)
	out.hexFlag(cmd)
	return cmd
}

func get(out *printer, store *db.DB, key []byte) error {
	value, err := store.Get(key)
	switch {
	case errors.Is(err, db.ErrNotFound):
		return codedError{exitNotFound, fmt.Errorf(`key "%s" not found`, out.shortKey(key))}
	case err != nil:
		return err
	case out.json:
		value = lineFormat{printer: out}.appendJSON(nil, key, value)
	case isTerminal(out.file):
		if value = text.Printable(value); len(value) == 0 || value[len(value)-1] != '\n' {
			value = append(value, '\n')
		}
	}
	out.write(value)
	return nil
}

// rangeFlags are the flags that narrow a verb to some keys.
type rangeFlags struct{ prefix, start, end string }

func (f *rangeFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.prefix, "prefix", "", "only keys that begin with `KEY`")
	cmd.Flags().StringVar(&f.start, "start", "", "only keys from `KEY` on")
	cmd.Flags().StringVar(&f.end, "end", "", "only keys below `KEY`")
}

// parse returns the keys that satisfy all the flags.
func (f *rangeFlags) parse(cmd *cobra.Command, out *printer) (db.Range, error) {
	prefix, prefixErr := out.parseKey(f.prefix)
	start, startErr := out.parseKey(f.start)
	end, endErr := out.parseKey(f.end)
	if err := errors.Join(prefixErr, startErr, endErr); err != nil {
		return db.Range{}, err
	}
	if !cmd.Flags().Changed("end") {
		end = nil
	} else if string(start) > string(end) {
		return db.Range{}, usageErrorf("--start lies after --end: give the smaller key first, whatever the direction")
	}
	return db.Range(record.Span(db.Prefix(prefix)).Clip(record.Span{Start: start, End: end})), nil
}

// lineFormat prints records, one a line.
type lineFormat struct {
	*printer
	keysOnly bool
}

func (f lineFormat) appendJSON(dst, key, value []byte) []byte {
	if dst = f.appendKeyField(append(dst, '{'), key); !f.keysOnly {
		dst = records.AppendField(append(dst, ','), "value", value)
	}
	return append(dst, "}\n"...)
}

func (f lineFormat) appendText(dst, key, value []byte) []byte {
	if dst = f.appendKey(dst, key); !f.keysOnly && len(value) > 0 {
		dst = text.Escape(append(dst, '\t'), value)
	}
	return append(dst, '\n')
}

// scanner is the verbs scan and dump.
type scanner struct {
	out               printer
	keys              rangeFlags
	keysOnly, reverse bool
	limit             uint64
}

func newScanCommand() *cobra.Command {
	var s scanner
	cmd := &cobra.Command{
		Use:   "scan DIR",
		Short: "Print keys and values in order",
		Long: `Print records in key order, one a line: the key and, unless the value is empty,
a tab and the value. Tabs, line ends, backslashes and bytes that are not visible
text are escaped, as \t, \n, \\ and \xNN.`,
		Example: `  lldump scan ./store --prefix user/
  lldump scan ./store --start 2026-01 --end 2026-02 --keys
  lldump scan ./store --reverse --limit 10 --json`,
		Args: namedArgs("DIR"),
		RunE: s.out.runs(s.run),
	}
	s.keys.add(cmd)
	cmd.Flags().BoolVarP(&s.reverse, "reverse", "r", false, "go from the last key to the first")
	cmd.Flags().Uint64VarP(&s.limit, "limit", "n", 0, "stop after `N` records")
	cmd.Flags().BoolVar(&s.keysOnly, "keys", false, "leave the values out")
	s.out.jsonFlag(cmd)
	s.out.hexFlag(cmd)
	return cmd
}

func newDumpCommand() *cobra.Command {
	var s scanner
	cmd := &cobra.Command{
		Use:   "dump DIR",
		Short: "Write the records as JSON Lines, which load reads back",
		Long: `Write the records in key order as JSON Lines: {"key":"k","value":"v"}. A key or
value that is not plain text goes under key_base64 or value_base64, so no byte
is lost.`,
		Example: `  lldump dump ./store > store.jsonl
  lldump dump ./store --prefix user/ | lldump load ./users -`,
		Args: namedArgs("DIR"),
		RunE: s.out.runs(func(cmd *cobra.Command, args []string) error {
			s.out.json = true
			return s.run(cmd, args)
		}),
	}
	s.keys.add(cmd)
	s.out.hexFlag(cmd)
	s.out.jsonFlag(cmd)
	cmd.Flags().Lookup("json").Hidden = true // accepted, and always in force
	return cmd
}

func (s *scanner) run(cmd *cobra.Command, args []string) error {
	keys, err := s.keys.parse(cmd, &s.out)
	if err != nil {
		return err
	}
	if !cmd.Flags().Changed("limit") {
		s.limit = 1<<64 - 1
	}
	return readStore(args[0], func(store *db.DB) error {
		screen := cmd.ErrOrStderr()
		if !isRegular(s.out.file) {
			screen = io.Discard // the records, or a pager, may be drawing there
		}
		meter := startProgress(screen, cmd.Name(), 0)
		defer meter.stop()
		it := store.NewIterator(keys)
		err := s.print(cmd.Context(), it, meter)
		if closeErr := it.Close(); err == nil {
			return closeErr
		}
		return err
	})
}

func (s *scanner) print(ctx context.Context, it *db.Iterator, meter *progress) error {
	move, step := it.First, it.Next
	if s.reverse {
		move, step = it.Last, it.Prev
	}
	form := lineFormat{&s.out, s.keysOnly}
	appendLine := form.appendText
	if s.out.json {
		appendLine = form.appendJSON
	}
	var line, value []byte
	for n := uint64(0); n < s.limit && move(); n, move = n+1, step {
		if !s.keysOnly {
			value = it.Value()
		}
		// A large value is read only now, and may turn out damaged.
		if err := errors.Join(it.Err(), ctx.Err(), s.out.err()); err != nil {
			return err
		}
		line = appendLine(line[:0], it.Key(), value)
		s.out.write(line)
		meter.rows.Add(1)
	}
	return it.Err()
}

func newCountCommand() *cobra.Command {
	var out printer
	var flags rangeFlags
	cmd := &cobra.Command{
		Use:   "count DIR",
		Short: "Print the number of keys",
		Example: `  lldump count ./store
  lldump count ./store --prefix user/`,
		Args: namedArgs("DIR"),
		RunE: out.runs(func(cmd *cobra.Command, args []string) error {
			keys, err := flags.parse(cmd, &out)
			if err != nil {
				return err
			}
			return readStore(args[0], func(store *db.DB) error {
				n, err := store.Count(keys)
				if err != nil {
					return err
				}
				if out.json {
					out.printf(`{"count":%d}`+"\n", n)
				} else {
					out.printf("%d\n", n)
				}
				return nil
			})
		}),
	}
	flags.add(cmd)
	out.jsonFlag(cmd)
	out.hexFlag(cmd)
	return cmd
}
