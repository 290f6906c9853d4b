package cmd

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

// nginxFlags are another way to spell some of the verbs.
type nginxFlags struct {
	test, dump, version bool
	signal              string
}

func (c *cli) rootCommand() *cobra.Command {
	var flags nginxFlags
	root := &cobra.Command{
		Use: c.name,
		Long: c.name + ` is a server of one master process and several workers that share memory.
The verbs find a running master through the conf's pid directive, so give them
the same --conf as run.`,
		Example: c.examples(
			"run -c prong.conf       # serve, in the foreground",
			"reload -c prong.conf    # switch to the conf and binary now on disk",
			"--test -c prong.conf    # nginx's flags work too",
		),
		Args:          noUnknownVerb,
		RunE:          func(cmd *cobra.Command, _ []string) error { return c.runFlags(cmd, flags) },
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringVarP(&c.conf.Path, "conf", c.flags.unlessTaken("c"), "", "the conf `file` (default ./prong.conf, or else a built-in conf)")
	if c.flags.lookup("h") != nil { // or cobra would add its own, with that letter
		root.PersistentFlags().Bool("help", false, "show this help")
	}
	f := root.Flags()
	f.BoolVarP(&flags.test, "test", c.flags.unlessTaken("t"), false, "as the verb check")
	f.BoolVarP(&flags.dump, "dump", c.flags.unlessTaken("T"), false, "as the verb check, with --print")
	f.StringVarP(&flags.signal, "signal", c.flags.unlessTaken("s"), "", "tell the master to reload, reopen, quit (draining) or stop (at once)")
	f.BoolVarP(&flags.version, "version", c.flags.unlessTaken("v"), false, "as the verb version")
	// These fail only for a flag that does not exist.
	_ = root.MarkPersistentFlagFilename("conf", "conf")
	_ = root.RegisterFlagCompletionFunc("signal",
		cobra.FixedCompletions([]string{"reload", "reopen", "quit", "stop"}, cobra.ShellCompDirectiveNoFileComp))

	root.AddGroup(
		&cobra.Group{ID: groupServe, Title: "Run and control the server:"},
		&cobra.Group{ID: groupInspect, Title: "Look inside it:"},
		&cobra.Group{ID: groupDevelop, Title: "Other verbs:"},
	)
	root.SetHelpCommandGroupID(groupDevelop)
	root.SetCompletionCommandGroupID(groupDevelop)
	root.AddCommand(c.verbs()...)
	takesAppFlags(root)
	return root
}

// noUnknownVerb replaces cobra's own check, which takes the file in "-tc FILE"
// for a verb.
func noUnknownVerb(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	root.SuggestionsMinimumDistance = 2
	if similar := root.SuggestionsFor(args[0]); len(similar) > 0 {
		return fmt.Errorf("unknown verb %q; did you mean %s?", args[0], strings.Join(similar, " or "))
	}
	return fmt.Errorf("unknown verb %q", args[0])
}

func (c *cli) runFlags(cmd *cobra.Command, f nginxFlags) error {
	signal := cmd.Flags().Changed("signal")
	switch {
	case f.version:
		return c.version(cmd)
	case signal && (f.test || f.dump):
		return usageError{errors.New("-s cannot be combined with -t or -T")}
	case f.test || f.dump:
		return c.check(cmd, f.dump)
	case signal && len(c.flags.given) > 0:
		return usageError{c.flags.refuse("--signal", c.flags.given[0].Name)}
	case signal:
		return c.signal(cmd, f.signal)
	case cmd.Flags().Changed("conf"):
		return c.run(cmd)
	case len(c.flags.given) > 0: // not run, since a flag such as -migrate may once have been a command
		return usageError{fmt.Errorf("-%s needs a verb: to start the server, put run before it", c.flags.given[0].Name)}
	}
	return cmd.Help()
}

// signal keeps nginx's meanings, in which stop is the abrupt one.
func (c *cli) signal(cmd *cobra.Command, name string) error {
	switch name {
	case "reload":
		return c.reload(cmd)
	case "reopen":
		return c.reopen(cmd)
	case "quit", "stop":
		return c.stop(cmd, name == "stop")
	}
	return usageError{fmt.Errorf("-s %q: the choices are reload, reopen, quit and stop", name)}
}

// plainVerb completes a verb that takes no arguments.
func plainVerb(group string, run func(*cobra.Command) error, cmd *cobra.Command) *cobra.Command {
	cmd.GroupID, cmd.ValidArgsFunction = group, cobra.NoFileCompletions
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("%s takes no arguments, but got %q; a conf is given with --conf", cmd.Name(), args[0])
		}
		return nil
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return run(cmd) }
	return cmd
}
