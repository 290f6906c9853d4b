package cmd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/worker"
)

// An appVerb is what [Verb] was given.
type appVerb struct {
	name, help string
	run        func(ctx context.Context, w *worker.Worker, args []string) error
}

func (c *cli) addAppVerbs(root *cobra.Command) error {
	if len(c.appVerbs) == 0 {
		return nil
	}
	root.AddGroup(&cobra.Group{ID: groupApp, Title: "The app's verbs:"})
	word := regexp.MustCompile(`^[\pL\pN][^\pZ\pC]*$`)
	for _, v := range c.appVerbs {
		var fault string
		switch namesake := subverb(root, v.name); {
		case !word.MatchString(v.name):
			fault = "a name is one word, which begins with a letter or a digit"
		case namesake != nil && namesake.GroupID == groupApp:
			fault = "it is given twice"
		case namesake != nil || v.name == "help" || v.name == "completion":
			fault = "prong has a verb of that name, so choose another"
		case v.run == nil:
			fault = "the function is nil"
		}
		if fault != "" {
			return fmt.Errorf("cmd.Verb %q: %s", v.name, fault)
		}
		summary, _, _ := strings.Cut(strings.TrimSpace(v.help), "\n")
		root.AddCommand(takesAppFlags(&cobra.Command{
			Use: v.name, Short: summary, Long: v.help, GroupID: groupApp,
			RunE: func(cmd *cobra.Command, args []string) error { return c.runAppVerb(cmd, v, args) },
		}))
	}
	return nil
}

func (c *cli) runAppVerb(cmd *cobra.Command, v appVerb, args []string) error {
	visit := &local.Visit{Log: logs.New(cmd.ErrOrStderr(), slog.LevelInfo, false)}
	client, err := c.client()
	if err != nil {
		return err
	}
	m, err := attachShared(cmd, client)
	if errors.Is(err, control.ErrNotRunning) || errors.Is(err, errors.ErrUnsupported) {
		visit.NoServer = err
	} else if err != nil { // there is a server, whose flags and conf may not be the defaults
		return err
	} else if err := c.visitServer(m, visit); err != nil {
		return err
	}
	if err := c.flags.apply(args); err != nil {
		return usageError{err}
	}
	if visit.NoServer != nil { // only now, since a flag may set a variable that the conf reads
		visit.Conf, visit.NoConf = c.conf.Load()
	}
	if errors.Is(visit.NoServer, control.ErrNotRunning) && len(c.flags.sets) > 0 && len(c.flags.given) == 0 {
		c.sayNotices(cmd, []string{"the app's flags have their defaults, since nothing holds the pid file " + client.PIDFile})
	}

	ctx, release := c.untilInterrupted(cmd)
	defer release()
	err = worker.RunVerb(ctx, visit, func(ctx context.Context, w *worker.Worker) error { return v.run(ctx, w, args) })
	if err == nil && visit.HasUsedZones.Load() {
		_, err = m.confirmChange(cmd, client)
	}
	return err
}

// visitServer fills in what the running server has. Its zones stay open until the process exits.
func (c *cli) visitServer(m *sharedMemory, visit *local.Visit) (err error) {
	if m.Conf == nil {
		return errors.New("the running master does not share its conf with the app's verbs: upgrade it")
	}
	c.flags.inherit(m.Flags)
	if visit.Conf, err = config.Restore(m.Conf); err != nil {
		return fmt.Errorf("this binary cannot read the running server's conf: %w", err)
	}
	if err := m.attachAll(); err != nil {
		return err
	}
	visit.Zones, visit.Others, visit.Files = m.attached, m.Others, m.All
	return nil
}

// untilInterrupted returns a context that the first Ctrl-C or TERM ends. A second one ends the process.
func (c *cli) untilInterrupted(cmd *cobra.Command) (_ context.Context, release func()) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	forget := context.AfterFunc(ctx, func() {
		stop()
		c.say(cmd.ErrOrStderr(), "waiting for "+cmd.Name()+" to end; interrupt it again to exit at once")
	})
	return ctx, func() {
		forget()
		stop()
	}
}
