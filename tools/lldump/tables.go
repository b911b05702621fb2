package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/table"
	"github.com/lladb/db/tools/lldump/internal/draw"
	"github.com/lladb/db/tools/lldump/internal/text"
)

type tableJSON struct {
	Name     string   `json:"name"`
	Rows     int64    `json:"rows"`
	Key      []string `json:"key"`
	Codec    string   `json:"codec"`
	Sequence uint64   `json:"sequence"`
	Indexes  []string `json:"indexes"`
}

func newTablesCommand() *cobra.Command {
	var out printer
	cmd := &cobra.Command{
		Use:   "tables DIR",
		Short: "List the tables, with their counts",
		Long: `List the tables that package table keeps in the store. To see a table's rows
decoded, pass its name to get or scan with --table.`,
		Example: `  lldump tables ./store
  lldump scan ./store --table users --limit 10`,
		Args: namedArgs("DIR"),
		RunE: out.runs(func(_ *cobra.Command, args []string) error {
			return readSnapshot(args[0], func(store db.Reader) error {
				list, err := listTables(store)
				if err == nil {
					printTables(&out, list)
				}
				return err
			})
		}),
	}
	out.jsonFlag(cmd)
	return cmd
}

func listTables(store db.Reader) ([]tableJSON, error) {
	list := []tableJSON{}
	for info, err := range table.List(store, "") {
		if err != nil {
			return nil, err
		}
		rows, countErr := store.Count(db.Prefix(table.Prefix(info.Name)))
		sequence, err := table.NewWith[[]any](info.Name, table.Raw()).Sequence(store)
		if err := cmp.Or(countErr, err); err != nil {
			return nil, err
		}
		list = append(list, tableJSON{info.Name, rows, info.Key, info.Codec, sequence, append([]string{}, info.Indexes...)})
	}
	return list, nil
}

func printTables(out *printer, list []tableJSON) {
	if out.json || len(list) == 0 {
		out.result(struct {
			Tables []tableJSON `json:"tables"`
		}{list}, "the store has no tables\n")
		return
	}
	rows := []string{"table\trows\tkey\tvalues\tsequence\tindexes"}
	for _, t := range list {
		cells := []string{t.Name, draw.Number(t.Rows), cmp.Or(strings.Join(t.Key, ","), "any"), t.Codec, fmt.Sprint(t.Sequence), strings.Join(t.Indexes, ", ")}
		for i, cell := range cells {
			cells[i] = string(text.Escape(nil, []byte(cell)))
		}
		rows = append(rows, strings.Join(cells, "\t"))
	}
	out.table(rows)
}

// completeTable offers a shell the names of the tables in the store that it has been given.
func completeTable(_ *cobra.Command, args []string, start string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		_ = readSnapshot(args[0], func(store db.Reader) error { // a failure offers nothing
			for info, err := range table.List(store, start) {
				if err == nil && string(text.Escape(nil, []byte(info.Name))) == info.Name {
					names = append(names, info.Name)
				}
			}
			return nil
		})
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}
