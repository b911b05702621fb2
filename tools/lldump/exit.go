package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// Exit codes. Scripts depend on them, so they never change.
const (
	exitOK          = 0
	exitNotFound    = 1
	exitMisuse      = 2
	exitDamage      = 3
	exitLocked      = 4
	exitFailure     = 5 // malformed input, a failing disk, and all else
	exitInterrupted = 130
)

// codedError is an error that chooses its exit code.
type codedError struct {
	code int
	error
}

func (e codedError) Unwrap() error { return e.error }

// usageErrorf reports a mistake in the command line.
func usageErrorf(format string, args ...any) error {
	return codedError{exitMisuse, fmt.Errorf(format, args...)}
}

// exitCode maps the result of a verb to the code that lldump exits with.
func exitCode(err error) int {
	var coded codedError
	switch {
	case err == nil:
		return exitOK
	case errors.As(err, &coded):
		return coded.code
	}
	return exitFailure
}

// namedArgs accepts exactly the arguments named, and says which is missing.
func namedArgs(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return usageErrorf("missing %s\nusage: %s", strings.Join(names[len(args):], " and "), cmd.UseLine())
		case len(args) > len(names):
			return usageErrorf("unexpected argument %q\nusage: %s", args[len(names)], cmd.UseLine())
		}
		return nil
	}
}
