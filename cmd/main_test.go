package cmd

import (
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/prong/prong/internal/sys"
)

func TestCommandLinesGiveTheirOutputAndStatus(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"good.conf":   "pid app.pid; http { set password hunter2; shared_dict users 1m; }",
		"bad.conf":    "pid app.pid;\nworker_proceses 2;",
		"notice.conf": "http { shared_dict z 1m; cache c { shm z; shm_set_tries 3; } }",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	noServer := "no server is running"
	if sys.Portable {
		noServer = "needs Linux"
	}
	for _, c := range []struct {
		args           string
		status         int
		stdout, stderr string
	}{
		{"", 0, "Run and control the server:", ""},
		{"version", 0, "app v1 (go)\n", ""},
		{"-v", 0, "app v1 (go)\n", ""},
		{"check", 0, "the built-in conf is valid", ""},
		{"check -c good.conf", 0, "good.conf is valid", ""},
		{"-tc good.conf", 0, "good.conf is valid", ""},
		{"check --print -c good.conf", 0, "shared_dict users 1m;", ""},
		{"-T -c good.conf", 0, "shared_dict users 1m;", ""},
		{"check -c notice.conf", 0, "is valid", "app: notice: "},
		{"-t -c bad.conf", 1, "", "bad.conf:2: "},
		{"check -c \x1b[2J.conf", 1, "", `\x1b[2J.conf`},
		{"reload -c bad.conf", 1, "", noServer},
		{"-s quit -c good.conf", 1, "", noServer},
		{"-s restart", 2, "", "reload, reopen, quit and stop"},
		{"-s stop -t", 2, "", "cannot be combined"},
		{"reloda", 2, "", "did you mean reload?"},
		{"run good.conf", 2, "", "a conf is given with --conf"},
		{"stop --soon", 2, "", "See 'app stop --help'."},
		{"completion bash", 0, "__start_app", ""},
		{"__complete -s re", 0, "reload\nreopen\n", "Completion ended"},
	} {
		var stdout, stderr strings.Builder
		status := (&cli{name: "app", build: "v1 (go)"}).execute(append([]string{}, strings.Fields(c.args)...), &stdout, &stderr)
		says := func(got, want string) bool { return strings.Contains(got, want) && (want != "" || got == "") }
		if status != c.status || !says(stdout.String(), c.stdout) || !says(stderr.String(), c.stderr) {
			t.Errorf("%q: status %d\nstdout: %s\nstderr: %s", c.args, status, &stdout, &stderr)
		}
		if all := stdout.String() + stderr.String(); strings.Contains(all, "hunter2") || strings.Contains(all, "\x1b") {
			t.Errorf("%q shows a secret or steers the terminal:\n%q", c.args, all)
		}
	}
}

func TestEveryVerbHasExamplesAndIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join("..", "docs", "cli.md"))
	if err != nil {
		t.Fatal(err)
	}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Runnable() && !cmd.HasSubCommands() && (cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath())) {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	root := (&cli{name: "app"}).rootCommand()
	visit(root)
	for _, verb := range root.Commands() {
		if !strings.Contains(string(manual), "| `"+verb.Name()) {
			t.Errorf("docs/cli.md lacks the verb %s", verb.Name())
		}
	}
}

func TestVersionNamesTheAppAndProng(t *testing.T) {
	app := debug.Module{Path: "example.com/app", Version: "v2.1.0"}
	for want, info := range map[string]*debug.BuildInfo{
		"devel (go":                 {},
		"v1.0.0 (go":                {Main: debug.Module{Path: modulePath, Version: "v1.0.0"}},
		"v2.1.0 (prong v1.0.0, go":  {Main: app, Deps: []*debug.Module{{Path: modulePath, Version: "v1.0.0"}}},
		"v2.1.0 (prong devel, go1.": {Main: app, Deps: []*debug.Module{{Path: modulePath, Version: "v1.0.0", Replace: &debug.Module{Path: "../prong"}}}},
	} {
		if got := formatBuild(info); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want it to begin with %q", got, want)
		}
	}
}
