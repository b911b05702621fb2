package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/internal/record"
	"github.com/lladb/db/table"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/records"
	"github.com/lladb/db/tools/lldump/internal/values"
)

// repair is what the verbs put and delete share.
type repair struct {
	out         view
	dropIndexes bool
}

func (r *repair) flags(cmd *cobra.Command) {
	r.out.flags(cmd)
	cmd.Flags().BoolVar(&r.dropIndexes, "drop-indexes", false, "drop the table's indexes, for the program's Create to build again")
}

// commit runs change, which binds r.out, in one durable transaction.
func (r *repair) commit(dir string, change func(*db.Tx) error) error {
	if err := needStore(dir); err != nil {
		return err
	}
	return writeStore(dir, func(store *db.DB) error {
		return cmp.Or(store.Update(func(tx *db.Tx) error {
			if err := change(tx); err != nil {
				return err
			}
			return r.settleIndexes(tx)
		}), store.Sync())
	})
}

// settleIndexes leaves no index stale. Only the program knows how to compute their entries.
func (r *repair) settleIndexes(tx *db.Tx) error {
	t := r.out.table
	if len(t.Indexes) > 0 && !r.dropIndexes {
		return usageErrorf("the table %q has indexes (%s), which only its program can keep up: "+
			"pass --drop-indexes, and the table's Create builds them again", t.Name, strings.Join(t.Indexes, ", "))
	}
	for _, index := range t.Indexes {
		if err := table.DropIndex(tx, t.Name, index); err != nil {
			return err
		}
	}
	return nil
}

// putter is the verb put.
type putter struct {
	repair
	until string
}

func newPutCommand() *cobra.Command {
	var p putter
	cmd := &cobra.Command{
		Use:   "put DIR KEY VALUE",
		Short: "Set the value of a key",
		Long: `Set the value of a key, durably. If VALUE is -, it is the exact bytes of standard
input. For a table of msgpack it is written as JSON. A key keeps its deadline,
unless --until gives another.`,
		Example: `  lldump put ./store config/mode safe
  lldump put ./store photo/7 - < photo.jpg
  lldump put ./store --table users 42 '{"Name":"Ada"}'`,
		Args: namedArgs("DIR", "KEY", "VALUE"),
		RunE: p.out.runs(p.run),
	}
	p.flags(cmd)
	p.out.rawFlag(cmd)
	cmd.Flags().StringVar(&p.until, "until", "", "the key's deadline: a `TIME` such as 2030-01-31T12:00:00Z, a span such as 90m, or never")
	return cmd
}

func (p *putter) run(cmd *cobra.Command, args []string) error {
	value, err := readValue(cmd, args[2])
	if err != nil {
		return err
	}
	var result struct {
		Replaced bool `json:"replaced"`
	}
	err = p.commit(args[0], func(tx *db.Tx) error {
		if err := p.out.bind(cmd, tx); err != nil {
			return err
		}
		key, err := p.out.key(args[1])
		if err != nil {
			return err
		}
		if value, err = p.encode(tx, key, value); err != nil {
			return err
		}
		deadline, err := tx.Deadline(key)
		if result.Replaced = err == nil; err != nil && !errors.Is(err, db.ErrNotFound) {
			return err
		}
		if deadline, err = p.deadline(deadline); err != nil {
			return err
		}
		return tx.PutUntil(key, value, deadline)
	})
	switch {
	case err != nil:
	case result.Replaced:
		p.out.result(result, "replaced the key's value\n")
	default:
		p.out.result(result, "added the key\n")
	}
	return err
}

// deadline returns the key's new deadline.
func (p *putter) deadline(old time.Time) (time.Time, error) {
	switch p.until {
	case "":
		return old, nil
	case "never":
		return time.Time{}, nil
	}
	deadline, err := records.ParseDeadline(p.until)
	if span, spanErr := time.ParseDuration(p.until); spanErr == nil {
		deadline, err = time.Now().Add(span), nil
	}
	switch {
	case err != nil:
		return old, usageErrorf("%w, or a span such as 90m", err)
	case !deadline.After(time.Now()):
		return old, usageErrorf("the deadline %s has passed", p.until)
	}
	return deadline, nil
}

func readValue(cmd *cobra.Command, arg string) ([]byte, error) {
	if arg != "-" {
		return []byte(arg), nil
	}
	in, err := openInput(cmd, arg)
	if err != nil {
		return nil, err
	}
	defer in.close()
	value, err := io.ReadAll(io.LimitReader(in, record.MaxValue+1))
	if len(value) > record.MaxValue {
		return nil, fmt.Errorf("standard input is longer than the largest value, of %s", draw.Size(record.MaxValue))
	}
	return value, err
}

// encode returns the bytes to store for a row. It refuses those that the table's program
// could not read, as far as it can tell.
func (p *putter) encode(tx *db.Tx, key, value []byte) ([]byte, error) {
	codec := p.out.table.Codec
	if p.out.raw || codec != jsonCodec && codec != msgpackCodec {
		return value, nil
	}
	if !json.Valid(value) {
		return nil, usageErrorf("the table holds %s, so the value must be JSON, or stored bytes with --raw", codec)
	}
	if codec == jsonCodec {
		return value, nil
	}
	// The row that is replaced, or else a neighbour, shows the types that the program expects.
	it := tx.NewIterator(db.Prefix(p.out.prefix))
	var lost string
	if it.SeekGE(key) || it.Last() {
		_, lost, _ = values.ToJSON(nil, it.Value()) // a broken row may be the one to mend
	}
	if err := it.Close(); err != nil {
		return nil, err
	}
	if lost != "" {
		return nil, usageErrorf("the table's rows hold %s, which JSON cannot express: give the row's msgpack with --raw", lost)
	}
	return values.FromJSON(value)
}

// deleter is the verb delete.
type deleter struct {
	repair
	keys        rangeFlags
	all, dryRun bool
}

func newDeleteCommand() *cobra.Command {
	var d deleter
	cmd := &cobra.Command{
		Use:   "delete DIR [KEY]",
		Short: "Delete a key, a prefix or a range",
		Long: `Delete KEY, or the keys that the flags select, in one durable commit. A flag that
is empty, as from a variable that was never set, is refused.`,
		Example: `  lldump delete ./store session/42
  lldump delete ./store --prefix session/ --dry-run
  lldump delete ./store --table readings --end 2026-01-01`,
		Args: namedArgs("DIR", "[KEY]"),
		RunE: d.out.runs(d.run),
	}
	d.keys.add(cmd)
	d.flags(cmd)
	cmd.Flags().BoolVar(&d.all, "all", false, "delete every key of the store, or every row of the table")
	cmd.Flags().BoolVar(&d.dryRun, "dry-run", false, "only count what would be deleted")
	return cmd
}

func (d *deleter) run(cmd *cobra.Command, args []string) (err error) {
	if err := d.checkChoice(cmd, len(args) == 2); err != nil {
		return err
	}
	result := struct {
		Deleted int64 `json:"deleted"`
		DryRun  bool  `json:"dry_run"`
		Damaged bool  `json:"damaged"` // so the keys could not be counted
	}{DryRun: d.dryRun}
	did := "deleted"
	if d.dryRun {
		did, err = "would delete", readSnapshot(args[0], func(store db.Reader) (err error) {
			_, result.Deleted, err = d.choose(cmd, store, args[1:])
			return err
		})
	} else {
		err = d.commit(args[0], func(tx *db.Tx) (err error) {
			var doomed db.Range
			if doomed, result.Deleted, err = d.choose(cmd, tx, args[1:]); errors.Is(err, errUncounted) {
				result.Deleted, result.Damaged = 0, true // deleting lost keys is how a store is rid of them
			} else if err != nil {
				return err
			} else if result.Deleted == 0 {
				d.out.table.Indexes = nil // they stay true
				return nil
			}
			return tx.DeleteRange(doomed)
		})
	}
	if err == nil && result.Damaged {
		d.out.result(result, "deleted the keys, which damage kept from being counted\n")
	} else if err == nil {
		d.out.result(result, "%s %s\n", did, draw.Count(result.Deleted, "key"))
	}
	return err
}

func (d *deleter) checkChoice(cmd *cobra.Command, keyed bool) error {
	ranged := false
	for _, name := range []string{"prefix", "start", "end"} {
		flag := cmd.Flags().Lookup(name)
		if flag.Changed && (flag.Value.String() == "" || d.out.hex && flag.Value.String() == "0x") {
			return usageErrorf("--%s is empty: leave it out, or pass --all to delete everything", name)
		}
		ranged = ranged || flag.Changed
	}
	if keyed == (ranged || d.all) || ranged && d.all {
		return usageErrorf("name one of a KEY, a range with --prefix, --start or --end, and --all\nusage: %s", cmd.UseLine())
	}
	return nil
}

var errUncounted = errors.New("cannot count the keys")

// choose returns the keys to delete, and how many there are. args has the one key, if any.
func (d *deleter) choose(cmd *cobra.Command, store db.Reader, args []string) (doomed db.Range, n int64, err error) {
	doomed, err = d.keys.parse(cmd, &d.out, store)
	if err == nil && len(args) > 0 {
		doomed.Start, err = d.out.key(args[0])
		doomed.End = append(slices.Clone(doomed.Start), 0)
	}
	if err != nil {
		return doomed, 0, err
	}
	if n, err = store.Count(doomed); err == nil && n == 0 && len(args) > 0 {
		err = d.out.notFound(doomed.Start)
	} else if errors.Is(err, db.ErrCorrupt) {
		err = fmt.Errorf("%w: %w", errUncounted, err)
	}
	return doomed, n, err
}
