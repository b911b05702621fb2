// Lldump looks inside an lladb store, moves data in and out, and rescues a
// damaged store. Run "lldump help" for its verbs.
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func main() {
	root := &cobra.Command{Use: "lldump", SilenceErrors: true, SilenceUsage: true}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageErrorf("%w", err) })
	err := root.Execute()
	if err != nil {
		fmt.Fprintln(os.Stderr, "lldump:", err)
	}
	os.Exit(exitCode(err))
}
