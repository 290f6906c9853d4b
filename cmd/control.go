package cmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/prong/prong/internal/protocol/control"
)

// tell sends a request to the running master, and waits for its outcome.
func (c *cli) tell(cmd *cobra.Command, req control.Request) (control.Response, error) {
	client, err := c.client()
	if err != nil {
		return control.Response{}, err
	}
	resp, err := client.Do(cmd.Context(), req)
	if err != nil {
		return resp, fmt.Errorf("%s failed: %w", req.Verb, err)
	}
	c.sayNotices(cmd, resp.Notices)
	return resp, nil
}

func (c *cli) reloadCommand() *cobra.Command {
	return plainVerb(groupServe, c.reload, &cobra.Command{
		Use:   "reload",
		Short: "Switch to the conf and the binary now on disk",
		Long: `Start new workers from the conf and the binary now on disk, and drain the old
ones once all the new are ready. The zones keep their data, and no request fails
unless it outlasts worker_shutdown_timeout.

If the new workers cannot start, the old ones serve on and the cause is shown.
The signal HUP does the same, but reports only to the error log.`,
		Example: "  go build && ./" + c.name + " reload\n" + c.examples("reload -c /etc/app/prong.conf"),
	})
}

func (c *cli) reload(cmd *cobra.Command) error {
	resp, err := c.tell(cmd, control.Request{Verb: control.Reload})
	if err == nil {
		c.say(cmd.OutOrStdout(), "reloaded: "+describeGeneration(resp))
	}
	return err
}

func (c *cli) upgradeCommand() *cobra.Command {
	return plainVerb(groupServe, c.upgrade, &cobra.Command{
		Use:   "upgrade",
		Short: "Reload, and replace the master too",
		Long: `Reload, and then have the master replace itself with the binary now on disk. It
keeps its pid, its zones and its sockets. Use it when prong or Go has changed; for
a change to the app alone, reload is enough.

A binary that could not take over is found out first, and nothing changes.
The signal USR2 does the same, but reports only to the error log.`,
		Example: "  go build && ./" + c.name + " upgrade\n" + c.examples("upgrade -c /etc/app/prong.conf"),
	})
}

func (c *cli) upgrade(cmd *cobra.Command) error {
	resp, err := c.tell(cmd, control.Request{Verb: control.Upgrade})
	if err == nil {
		c.say(cmd.OutOrStdout(), fmt.Sprintf("upgraded pid %d to %s: %s", resp.PID, resp.Build, describeGeneration(resp)))
	}
	return err
}

func describeGeneration(resp control.Response) string {
	workers := "workers"
	if resp.Workers == 1 {
		workers = "worker"
	}
	return fmt.Sprintf("generation %d is serving with %d %s", resp.Generation, resp.Workers, workers)
}

func (c *cli) stopCommand() *cobra.Command {
	var now bool
	cmd := plainVerb(groupServe, func(cmd *cobra.Command) error { return c.stop(cmd, now) }, &cobra.Command{
		Use:   "stop",
		Short: "Drain the workers and exit",
		Long: `Stop accepting, give requests up to worker_shutdown_timeout to finish, and wait
until the server is gone. What the zones held is lost, unless they have a state file.

The signals TERM, INT and QUIT do the same. Another, a second or more into
the stop, acts as --now.`,
		Example: c.examples("stop", "stop --now"),
	})
	cmd.Flags().BoolVar(&now, "now", false, "kill the workers without waiting for their requests")
	return cmd
}

func (c *cli) stop(cmd *cobra.Command, now bool) error {
	_, err := c.tell(cmd, control.Request{Verb: control.Stop, Now: now})
	if err == nil {
		c.say(cmd.OutOrStdout(), "stopped")
	}
	return err
}

func (c *cli) reopenCommand() *cobra.Command {
	return plainVerb(groupServe, c.reopen, &cobra.Command{
		Use:   "reopen",
		Short: "Reopen the log files",
		Long: `Reopen the error log and the access log, after they have been rotated. Once it
returns, the old files may be compressed.

The signal USR1 does the same, but does not wait.`,
		Example: "  mv access.log access.log.1 && " + c.name + " reopen",
	})
}

// reopen is silent, since cron mails whatever logrotate's scripts print.
func (c *cli) reopen(cmd *cobra.Command) error {
	_, err := c.tell(cmd, control.Request{Verb: control.Reopen})
	return err
}
