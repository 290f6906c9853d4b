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
// Keep main to declaring flags and this one call, and do the app's work in setup. An
// error from setup fails the start or the reload, and is shown to whoever asked for it.
func Main(setup func(*worker.Worker) error, opts ...Option) {
	c := newCLI(logs.Printable(filepath.Base(os.Args[0])), setup, opts)
	switch {
	case workermsg.IsWorker():
		os.Exit(worker.Main(c.workerSetup(os.Args[1:]), nil))
	case os.Getenv(config.EnvTellBuiltin) != "":
		fmt.Print(config.TellBuiltin(c.conf.Builtin))
		os.Exit(0)
	}
	c.build = describeBuild()
	os.Exit(c.execute(os.Args[1:], os.Stdout, os.Stderr))
}

// workerSetup is the app's setup in a worker, whose arguments are the master's. Its binary may be
// another than the one that checked them, so it checks them again, and can fail the reload.
func (c *cli) workerSetup(args []string) func(*worker.Worker) error {
	return func(w *worker.Worker) error {
		if c.isExtended() {
			if _, _, err := c.parse(args); err != nil {
				return err
			}
			if err := c.flags.apply(nil); err != nil {
				return err
			}
		}
		return c.setup(w)
	}
}

// The headings of the help.
const (
	groupServe   = "serve"
	groupInspect = "inspect"
	groupDevelop = "develop"
	groupApp     = "app"
)

// cli is what all verbs share.
type cli struct {
	name  string // the binary's
	build string // its version, and prong's
	conf  config.Choice

	single, watch bool // run's flags

	// These are the app's.
	setup    func(*worker.Worker) error
	flags    appFlags
	appVerbs []appVerb
	mistakes error // in its options
}

func newCLI(name string, setup func(*worker.Worker) error, opts []Option) *cli {
	c := &cli{name: name, setup: setup}
	for _, apply := range opts {
		c.mistakes = errors.Join(c.mistakes, apply(c))
	}
	return c
}

// isExtended reports whether the app has added to the command line, or tried to.
func (c *cli) isExtended() bool {
	return len(c.flags.sets) > 0 || len(c.appVerbs) > 0 || c.mistakes != nil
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

// parse takes the app's flags out of args. It returns the command that is left to parse the rest, and
// the verb that an error is about.
func (c *cli) parse(args []string) (root, verb *cobra.Command, err error) {
	root = c.rootCommand()
	if err := errors.Join(c.mistakes, c.addAppVerbs(root)); err != nil {
		return root, root, failure{err}
	}
	markFailures(root)
	if c.isExtended() {
		c.flags.addToHelp(root)
		verb, args, err = c.flags.take(root, args)
	}
	root.SetArgs(args)
	return root, verb, err
}

// execute returns the exit status.
func (c *cli) execute(args []string, stdout, stderr io.Writer) int {
	root, cmd, err := c.parse(args)
	if err == nil {
		root.SetOut(stdout)
		root.SetErr(stderr)
		cmd, err = root.ExecuteC()
	}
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
	pidFile, err := c.conf.PIDFile()
	return control.Client{PIDFile: pidFile}, err
}

// examples formats command lines, given without the binary's name, for the help.
func (c *cli) examples(lines ...string) string {
	text := "  " + c.name + " " + strings.Join(lines, "\n  "+c.name+" ")
	if c.flags.lookup("c") != nil {
		return strings.ReplaceAll(text, " -c ", " --conf ")
	}
	return text
}
