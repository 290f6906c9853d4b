package cmd

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/prong/prong/cmd/internal/watch"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/master"
	"github.com/prong/prong/worker"
)

func (c *cli) runCommand() *cobra.Command {
	cmd := plainVerb(groupServe, c.run, &cobra.Command{
		Use:   "run",
		Short: "Start the server, in the foreground",
		Long: `Start the master and its workers, and print the workers, zones and addresses
once all are ready. If any cannot start, none is left and the cause is shown.

Ctrl-C drains the workers and exits; another, a second or more later, kills them.

With --single there is no master: one worker runs in this process, where a debugger
can stop it. On systems other than Linux that is how run always works.`,
		Example: c.examples("run", "run -c /etc/app/prong.conf", "run --single") + "\n  go run . run --watch",
	})
	cmd.Flags().BoolVar(&c.single, "single", false, `run one worker in this process, as "master_process off;" does`)
	cmd.Flags().BoolVar(&c.watch, "watch", false, "build and reload whenever the app's source or the conf is saved")
	return takesAppFlags(cmd)
}

func (c *cli) run(cmd *cobra.Command) error {
	if err := c.flags.apply(nil); err != nil {
		return usageError{err}
	}
	if c.single || c.watch || sys.Portable { // a developer's server
		os.Setenv(workermsg.EnvCheckValues, "1")
	}
	if c.watch {
		return watch.Run(cmd.Context(), watch.Options{
			Conf: c.conf, Flags: c.flags.spell(), Single: c.single, Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(),
			Say: func(message string) { c.say(cmd.ErrOrStderr(), message) },
		})
	}
	return master.Run(master.Options{
		Conf: c.conf, Flags: c.flags.given, Version: c.build, Stdout: cmd.OutOrStdout(), Single: c.single,
		Worker: func(link *local.Link) { worker.Main(c.setup, link) },
	})
}

func (c *cli) checkCommand() *cobra.Command {
	var show bool
	cmd := plainVerb(groupServe, func(cmd *cobra.Command) error { return c.check(cmd, show) }, &cobra.Command{
		Use:   "check",
		Short: "Validate the conf",
		Long: `Validate the conf, with its user, its certificates and the room in its zones.
It binds no address and runs none of the app's setup, so it is safe beside a
running server.`,
		Example: c.examples("check", "check --print -c /etc/app/prong.conf"),
	})
	cmd.Flags().BoolVar(&show, "print", false, "show the conf with includes and defaults resolved, and secrets hidden")
	return takesAppFlags(cmd)
}

func (c *cli) check(cmd *cobra.Command, show bool) error {
	if err := c.flags.apply(nil); err != nil {
		return usageError{err}
	}
	cfg, err := c.conf.Load()
	if err != nil {
		return err
	}
	notices, err := resource.Check(cfg)
	if err != nil {
		return err
	}
	c.sayNotices(cmd, notices)
	if show {
		_, err = fmt.Fprint(cmd.OutOrStdout(), cfg)
		return err
	}
	c.say(cmd.OutOrStdout(), cmp.Or(cfg.Path, "the built-in conf")+" is valid")
	return nil
}
