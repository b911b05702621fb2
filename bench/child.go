package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"

	"github.com/lladb/db/bench/internal/engine"
)

// jobVariable holds the job of a child process.
const jobVariable = "LLADB_BENCH_JOB"

// job is work on a store of random keys, which another process does until it is
// killed. That prints its progress as numbers, so it also ends with its parent.
type job struct {
	Path     string
	Settings engine.Settings
	Records  int
}

// doJob is the child's main function.
func doJob(text string, out io.Writer) error {
	var j job
	if err := json.Unmarshal([]byte(text), &j); err != nil {
		return err
	}
	store, err := engine.LLADB.Open(j.Path, j.Settings)
	if err != nil {
		return err
	}
	if j.Settings.Follow {
		return readForever(store.(engine.Learned), j.Records, out)
	}
	return writeForever(store.(engine.Learned), j.Records, out)
}

// child is a process that does a job.
type child struct {
	cmd       *exec.Cmd
	progress  *bufio.Reader
	complaint strings.Builder
}

func (j job) start() (*child, error) {
	program, err := os.Executable()
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(j)
	if err != nil {
		return nil, err
	}
	c := &child{cmd: exec.Command(program)}
	c.cmd.Env, c.cmd.Stderr = append(os.Environ(), jobVariable+"="+string(text)), &c.complaint
	out, err := c.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	c.progress = bufio.NewReader(out)
	return c, c.cmd.Start()
}

// await returns the child's progress, once that is at least n.
func (c *child) await(n int) (done int, err error) {
	for done < n && err == nil {
		_, err = fmt.Fscanln(c.progress, &done)
	}
	return done, err
}

// kill ends the child, and reports whether it had failed before.
func (c *child) kill() error {
	// Either error only says that the process has ended.
	_, _ = c.cmd.Process.Kill(), c.cmd.Wait()
	if c.complaint.Len() > 0 {
		return fmt.Errorf("the other process failed: %s", strings.TrimSpace(c.complaint.String()))
	}
	return nil
}
