package cmd

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
)

// execute runs the command line of an app with those options, in a folder where no server runs.
func execute(t *testing.T, line string, opts ...Option) (status int, output string) {
	t.Helper()
	t.Chdir(t.TempDir())
	c := newCLI("app", nil, opts)
	var out strings.Builder
	return c.execute(strings.Fields(line), &out, &out), out.String()
}

func nothing(context.Context, *worker.Worker, []string) error { return nil }

func TestAnAppsFlagsAreSpeltAsPackageFlagTakesThem(t *testing.T) {
	for _, c := range []struct {
		line   string
		status int
		want   string
	}{
		{"echo", 0, `"default" 0 false "" "" []`},
		{"echo -dsn=a=b -n 3 -v", 0, `"a=b" 3 true "" "" []`},
		{"--dsn -v echo --n=-3 -v=false x", 0, `"-v" -3 false "" "" ["x"]`},
		{"-dsn echo echo echo", 0, `"echo" 0 false "" "" ["echo"]`},
		{"echo x -dsn= y -- -n 3 --", 0, `"" 0 false "" "" ["x" "y" "-n" "3" "--"]`},
		{"echo - -c app.ini -conf app.yml --conf -v", 0, `"default" 0 false "app.ini" "app.yml" ["-"]`},
		{"check -dsn=prod -print", 0, "shared_dict cache_dict"},
		{"-v -t", 0, "the built-in conf is valid"},
		{"--version", 0, "app "},
		{"help", 0, "The app's flags:\n  -c string"},
		{"help", 0, "The app's verbs:\n  echo        Print them\n"},
		{"help run", 0, "      --conf file"},
		{"run -help", 0, "-dsn string\n    \tthe database (default \"default\")"},
		{"echo -h", 0, "Print them\nall.\n"},
		{"__complete ec", 0, "echo\tPrint them\n"},
		{"run -dns=prod", 2, "unknown flag: -dns\nSee 'app run --help'."},
		{"run --dns prod", 2, "unknown flag: --dns"},
		{"run -config=x", 2, "unknown flag: -config"},
		{"run -n", 2, "flag needs an argument: -n"},
		{"run -n=many", 2, `invalid value "many" for flag -n`},
		{"run -v=perhaps", 2, `invalid value "perhaps" for flag -v`},
		{"run -v true", 2, `run takes no arguments, but got "true"`},
		{"check -n=\x1b[2J", 2, `invalid value "\x1b[2J"`},
		{"echo -5", 2, "unknown flag: -5; put -- before"},
		{"reload -dsn=other", 2, "reload does not take the app's flag -dsn: a server keeps the values"},
		{"-dsn=other -s reload", 2, "does not take the app's flag -dsn"},
		{"-c prong.conf stop", 2, "prong's conf is given with --conf"},
		{"-v", 2, "-v needs a verb: to start the server, put run before it"},
		{"ecno", 2, "did you mean echo?"},
		{"fail", 1, "app: no such user\n"},
	} {
		t.Run(c.line, func(t *testing.T) {
			set := flag.NewFlagSet("app", flag.PanicOnError)
			dsn, n, verbose := set.String("dsn", "default", "the database"), set.Int("n", 0, ""), set.Bool("v", false, "")
			ini, yml := set.String("c", "", ""), set.String("conf", "", "")
			var echoed string
			status, output := execute(t, c.line, Flags(set),
				Verb("fail", "", func(context.Context, *worker.Worker, []string) error { return errors.New("no such user") }),
				Verb("echo", "Print them\nall.", func(_ context.Context, _ *worker.Worker, args []string) error {
					echoed = fmt.Sprintf("%q %d %v %q %q %q", *dsn, *n, *verbose, *ini, *yml, args)
					return nil
				}))
			must.Say(t, output+echoed, c.want)
			must.Equal(t, status, c.status)
		})
	}
}

func TestAnAppMayHaveTheFlagH(t *testing.T) {
	set := flag.NewFlagSet("app", flag.PanicOnError)
	host := set.String("h", "", "the host")
	_, output := execute(t, "check -h db", Flags(set))
	must.Say(t, output, "is valid")
	must.Equal(t, *host, "db")
	_, output = execute(t, "run --help", Flags(set))
	must.Say(t, output, "      --help", "the host")
}

func TestABadOptionFailsEveryVerbWithItsCause(t *testing.T) {
	set := flag.NewFlagSet("app", flag.PanicOnError)
	set.Int("n", 0, "")
	for want, opts := range map[string][]Option{
		`cmd.Verb "reload": prong has a verb of that name`:     {Verb("reload", "", nothing)},
		`cmd.Verb "help": prong has a verb of that name`:       {Verb("help", "", nothing)},
		`cmd.Verb "completion": prong has a verb of that name`: {Verb("completion", "", nothing)},
		`cmd.Verb "a": it is given twice`:                      {Verb("a", "", nothing), Verb("a", "", nothing)},
		`cmd.Verb "revoke ID": a name is one word`:             {Verb("revoke ID", "", nothing)},
		`cmd.Verb "-x": a name is one word`:                    {Verb("-x", "", nothing)},
		`cmd.Verb "": a name is one word`:                      {Verb("", "", nothing)},
		`cmd.Verb "a": the function is nil`:                    {Verb("a", "", nil)},
		"cmd.Flags: the set is nil":                            {Flags(nil)},
		"cmd.Flags: two sets have the flag -n":                 {Flags(set), Flags(set)},
		"cmd.Conf: the text is empty":                          {Conf("\n")},
		"cmd.Conf: it is given twice":                          {Conf("a;"), Conf("a;")},
		"conf:2: ":                                             {Conf("\nworker_proceses 2;")},
	} {
		status, output := execute(t, "run", opts...)
		must.Say(t, output, want)
		must.Equal(t, status, 1)
	}
}

func TestAVerbsPanicIsItsError(t *testing.T) {
	status, output := execute(t, "crash", Verb("crash", "", func(context.Context, *worker.Worker, []string) error { panic("oops") }))
	must.Say(t, output, "panic: oops", "flags_test.go")
	must.Equal(t, status, 1)
}
