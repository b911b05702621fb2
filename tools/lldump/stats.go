package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lladb/db"
	"github.com/lladb/db/tools/lldump/internal/draw"
)

// statsJSON is the part of [db.Stats] that outlasts a process, and the exact count.
type statsJSON struct {
	Records         int64   `json:"records"`
	BufferedWrites  int64   `json:"buffered_writes"`
	Arrays          int64   `json:"arrays"`
	Pages           int64   `json:"pages"`
	LiveBytes       int64   `json:"live_bytes"`
	DeadBytes       int64   `json:"dead_bytes"`
	AllocatedBytes  int64   `json:"allocated_bytes"`
	UserBytes       int64   `json:"user_bytes"`
	MovedBytes      int64   `json:"moved_bytes"`
	RebuiltBytes    int64   `json:"rebuilt_bytes"`
	PredictionError float64 `json:"prediction_error"`
	Flushes         int64   `json:"flushes"`
	Moves           int64   `json:"moves"`
	Merges          int64   `json:"merges"`
	Epochs          int64   `json:"epochs"`
	Splits          int64   `json:"splits"`
	Joins           int64   `json:"joins"`
	Checkpoints     int64   `json:"checkpoints"`
	MoveLogRewrites int64   `json:"move_log_rewrites"`
}

func newStatsCommand() *cobra.Command {
	var out printer
	cmd := &cobra.Command{
		Use:   "stats DIR",
		Short: "Print the store's size, and what its writes have cost",
		Example: `  lldump stats ./store
  lldump stats ./store --json | jq .moved_bytes`,
		Args: namedArgs("DIR"),
		RunE: out.runs(func(_ *cobra.Command, args []string) error {
			return readStore(args[0], func(store *db.DB) error {
				records, err := store.Count(db.Range{})
				if err == nil {
					printStats(&out, records, store.Stats())
				}
				return err
			})
		}),
	}
	out.jsonFlag(cmd)
	return cmd
}

func printStats(out *printer, records int64, s db.Stats) {
	if out.json {
		out.emit(statsJSON{
			Records: records, BufferedWrites: s.BufferedWrites, Arrays: s.Arrays, Pages: s.Pages,
			LiveBytes: s.LiveBytes, DeadBytes: s.DeadBytes, AllocatedBytes: s.AllocatedBytes,
			UserBytes: s.UserBytes, MovedBytes: s.MovedBytes, RebuiltBytes: s.RebuiltBytes, PredictionError: s.PredictionError,
			Flushes: s.Flushes, Moves: s.Moves, Merges: s.Merges, Epochs: s.Epochs, Splits: s.Splits, Joins: s.Joins,
			Checkpoints: s.Checkpoints, MoveLogRewrites: s.MoveLogRewrites,
		})
		return
	}
	again := func(bytes int64) string {
		return fmt.Sprintf("%s\t%.2f for each byte written", draw.Size(bytes), float64(bytes)/float64(max(1, s.UserBytes)))
	}
	out.table([]string{
		"records\t" + draw.Number(records) + "\t",
		"buffered\t" + draw.Number(s.BufferedWrites) + "\twrites that only the commit log has",
		"arrays\t" + draw.Number(s.Arrays) + "\t" + draw.Count(s.Pages, "page"),
		"live\t" + draw.Size(s.LiveBytes) + "\t",
		"dead\t" + draw.Size(s.DeadBytes) + "\toverwritten or deleted, until a rebuild",
		"allocated\t" + draw.Size(s.AllocatedBytes) + "\tthe arrays on disk, without their gaps",
		"written\t" + draw.Size(s.UserBytes) + "\tkeys and values, in the store's life",
		"moved\t" + again(s.MovedBytes),
		"rebuilt\t" + again(s.RebuiltBytes),
		"missed\t" + draw.Percent(s.PredictionError) + "\tof flushed bytes found no room where they belonged",
		"flushes\t" + draw.Number(s.Flushes) + "\t",
		"moves\t" + draw.Number(s.Moves) + "\t" + draw.Count(s.Merges, "merge"),
		"epochs\t" + draw.Number(s.Epochs) + "\t" + draw.Count(s.Splits, "split") + ", " + draw.Count(s.Joins, "join"),
		"checkpoints\t" + draw.Number(s.Checkpoints) + "\t" + draw.Count(s.MoveLogRewrites, "rewrite") + " of the move log",
	})
}
