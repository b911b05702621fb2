package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestClosedPipeIsQuiet(t *testing.T) {
	r, w, err := os.Pipe()
	must(t, errors.Join(err, r.Close()))
	var stderr strings.Builder
	cmd := exec.Command("lldump", "scan", storeOf(t, map[string][]byte{"a": make([]byte, 1<<20), "b": nil}))
	cmd.Stdout, cmd.Stderr = w, &stderr
	if err := errors.Join(cmd.Run(), w.Close()); err != nil || stderr.Len() > 0 {
		t.Errorf("got %v, %q", err, stderr.String())
	}
}

// openTerminal returns the two ends of a pseudo-terminal.
func openTerminal(t *testing.T) (screen, program *os.File) {
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no pseudo-terminals:", err)
	}
	n, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	must(t, errors.Join(err, unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0)))
	program, err = os.OpenFile(fmt.Sprint("/dev/pts/", n), os.O_RDWR|unix.O_NOCTTY, 0)
	must(t, err)
	t.Cleanup(func() { _, _ = program.Close(), screen.Close() })
	return screen, program
}

// onTerminal returns what a command line with little output shows on a terminal.
func onTerminal(t *testing.T, args ...string) string {
	screen, program := openTerminal(t)
	must(t, errors.Join(call(t.Context(), nil, program, args...), program.Close()))
	shown, _ := io.ReadAll(screen) // it ends in EIO
	return string(shown)
}

func TestTerminal(t *testing.T) {
	dir := storeOf(t, map[string][]byte{"a": []byte("\x1b[2J")})
	if got := onTerminal(t, "get", dir, "a"); got != `\x1b[2J`+"\r\n" {
		t.Errorf("get shows %q", got)
	}
	t.Setenv("TERM", "xterm")
	for noColor, want := range map[string]bool{"": true, "1": false} {
		t.Setenv("NO_COLOR", noColor)
		if got := onTerminal(t, "map", dir); strings.Contains(got, "\x1b[") != want {
			t.Errorf("NO_COLOR=%s: map shows %q", noColor, got)
		}
	}
}

func TestInterruptedLoadSaysWhatItStored(t *testing.T) {
	screen, program := openTerminal(t)
	dir := t.TempDir()
	cmd := exec.Command("lldump", "load", dir, "-")
	cmd.Stderr = program
	stdin, err := cmd.StdinPipe()
	must(t, errors.Join(err, cmd.Start(), program.Close()))
	_, err = io.WriteString(stdin, countingLines("%0999d", 2000))
	must(t, err)

	// The input stays open. Progress shows once a batch is in.
	shown := bufio.NewReader(screen)
	for line := ""; !strings.Contains(line, " records"); {
		line, err = shown.ReadString('\r')
		must(t, err)
	}
	must(t, cmd.Process.Signal(os.Interrupt))
	rest, _ := io.ReadAll(shown)
	_ = cmd.Wait()

	var stats strings.Builder
	must(t, call(t.Context(), nil, &stats, "stats", dir))
	want := fmt.Sprintf("interrupted; before that, stored %s rows", strings.Fields(stats.String())[1])
	if code := cmd.ProcessState.ExitCode(); code != exitInterrupted || !strings.Contains(string(rest), want) {
		t.Errorf("exit code %d after %q, want %q", code, rest, want)
	}
}

func TestBackupIntoAClosedPipeFails(t *testing.T) {
	r, w, err := os.Pipe()
	must(t, errors.Join(err, r.Close()))
	if err := call(t.Context(), nil, w, "backup", storeOf(t, nil), "-"); exitCode(err) != exitFailure {
		t.Errorf("got %v", err)
	}
	must(t, w.Close())
}
