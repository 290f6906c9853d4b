package cmd

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prong/prong/cmd/internal/display"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/worker"
)

// Main runs the verb that the command line names, and exits.
//
// The master starts each worker from this same binary, so main runs in every
// process, while setup runs only in workers, before they accept a connection.
// Keep main to this one call and do the app's work in setup. An error from setup
// fails the start or the reload, and is shown to whoever asked for it.
func Main(setup func(*worker.Worker) error) {
	if workermsg.IsWorker() {
		os.Exit(worker.Main(setup, nil))
	}
	c := &cli{name: logs.Printable(filepath.Base(os.Args[0])), build: describeBuild(), setup: setup}
	os.Exit(c.execute(os.Args[1:], os.Stdout, os.Stderr))
}

// The headings of the help.
const (
	groupServe   = "serve"
	groupInspect = "inspect"
	groupDevelop = "develop"
)

// cli is what all verbs share.
type cli struct {
	name  string // the binary's
	build string // its version, and prong's
	conf  string // the flag -c

	single, watch bool // run's flags
	setup         func(*worker.Worker) error
}

func (c *cli) verbs() []*cobra.Command {
	return []*cobra.Command{
		c.runCommand(),
		c.checkCommand(),
		c.reloadCommand(),
		c.upgradeCommand(),
		c.stopCommand(),
		c.reopenCommand(),
		c.statusCommand(),
		c.zoneCommand(),
		c.cacheCommand(),
		c.profileCommand(),
		c.newCommand(),
		c.versionCommand(),
	}
}

// A failure is the error of a verb that was understood. Any other is cobra's,
// about the command line.
type failure struct{ error }

// A usageError is a verb's own complaint about its command line.
type usageError struct{ error }

// execute returns the exit status.
func (c *cli) execute(args []string, stdout, stderr io.Writer) int {
	root := c.rootCommand()
	markFailures(root)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	c.say(stderr, err.Error())
	if errors.As(err, new(failure)) {
		return 1
	}
	fmt.Fprintf(stderr, "See '%s --help'.\n", cmd.CommandPath())
	return 2
}

func markFailures(cmd *cobra.Command) {
	if run := cmd.RunE; run != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			err := run(cmd, args)
			if err == nil || errors.As(err, new(usageError)) {
				return err
			}
			return failure{err}
		}
	}
	for _, sub := range cmd.Commands() {
		markFailures(sub)
	}
}

// say prints a message that may quote a conf, an app or a client, none of which
// may steer the terminal.
func (c *cli) say(w io.Writer, message string) {
	message = strings.ReplaceAll(strings.TrimRight(message, "\n"), "\t", "    ")
	fmt.Fprint(w, display.Lines(c.name+": "+message))
}

func (c *cli) sayNotices(cmd *cobra.Command, notices []string) {
	for _, notice := range notices {
		c.say(cmd.ErrOrStderr(), "notice: "+notice)
	}
}

// client finds the running master, even if its conf has since been broken.
func (c *cli) client() (control.Client, error) {
	pidFile, err := config.PIDFile(c.conf)
	return control.Client{PIDFile: pidFile}, err
}

// examples formats command lines, given without the binary's name, for the help.
func (c *cli) examples(lines ...string) string {
	return "  " + c.name + " " + strings.Join(lines, "\n  "+c.name+" ")
}
