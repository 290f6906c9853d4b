package cmd

import (
	"context"
	"errors"
	"flag"
	"strings"

	"github.com/prong/prong/worker"
)

// An Option adds something of the app's to [Main]. A bad one fails every verb, and a reload, with its cause.
type Option func(*cli) error

// Flags gives the command line the flags of set, which may be [flag.CommandLine]. They are spelt as package
// flag takes them, as in "app run -dsn=prod -verbose", and "app help" lists them. Do not call Parse.
//
// Every worker has them parsed before setup, with the values that run was given, until the server stops.
// check and the app's verbs take them too. A flag of the app's wins over a short one of prong's,
// which is then given by its long name, such as --conf.
func Flags(set *flag.FlagSet) Option {
	return func(c *cli) error { return c.flags.add(set) }
}

// Verb adds a verb to the command line: "app NAME ARGS" calls run, in a process of its own, and exits
// with status 1 if run fails. The first line of help stands in the list of verbs.
//
// setup is not called. w has the running server's caches, zones, events, secrets and conf, and a write to a
// cache reaches other hosts. The app's flags have the values that the server's have, unless the verb is given
// others. w serves nothing and starts no timer, and the process waits for the work of w.Go.
//
// With no server running, Var and Path read the conf on disk. Cache, Zone and Secret then give an error
// that says so, and Events ends the verb with that error.
//
// ctx ends at Ctrl-C or TERM, and when a reload moves or resizes a zone.
func Verb(name, help string, run func(ctx context.Context, w *worker.Worker, args []string) error) Option {
	return func(c *cli) error {
		c.appVerbs = append(c.appVerbs, appVerb{name, help, run})
		return nil
	}
}

// Conf replaces the text of the built-in conf, which is used when the command line names no conf and
// there is no ./prong.conf. A reload takes the text that the binary on disk has.
func Conf(text string) Option {
	return func(c *cli) error {
		switch {
		case strings.TrimSpace(text) == "":
			return errors.New("cmd.Conf: the text is empty")
		case c.conf.Builtin != "":
			return errors.New("cmd.Conf: it is given twice")
		}
		c.conf.Builtin = text
		return nil
	}
}
