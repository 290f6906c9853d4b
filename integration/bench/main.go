//go:build linux && !prong_portable

// Command bench measures prong beside nginx with ngx_lua, and beside what a Go team would pick instead.
// docs/performance.md describes the workloads and the method. It is a module of its own, so that prong's
// users do not depend on the rivals. A relative FOLDER is taken from integration/bench.
//
//	go run -C integration/bench . [-rows NAMES] [-rounds N] [-cpuprofile FOLDER] [-docs FOLDER]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	_ "github.com/prong/prong/internal/sys"
)

type options struct {
	rows, profiles, docs string
	rounds               int
}

func main() {
	var o options
	flag.StringVar(&o.rows, "rows", "*", "the `names` of the rows to run, with commas between and * for any text:\n"+names())
	flag.IntVar(&o.rounds, "rounds", 11, "how many times each side runs each row")
	flag.StringVar(&o.profiles, "cpuprofile", "", "write a CPU profile of a prong worker to `folder`/ROW.pprof")
	flag.StringVar(&o.docs, "docs", "", "redraw "+chartName+" and rewrite the tables of "+pageName+" in `folder`")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	err := run(ctx, o, flag.Args())
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "\nbench:", err)
		os.Exit(1)
	}
}

// check finds what is wrong with the command line before minutes are spent on it.
func (o options) check(args []string) ([]workload, error) {
	chosen, err := choose(o.rows)
	switch {
	case err != nil:
		return nil, err
	case len(args) > 0:
		return nil, fmt.Errorf("unexpected argument %q: select rows with -rows", args[0])
	case o.rounds < 1:
		return nil, errors.New("-rounds must be at least 1")
	case o.docs != "" && (len(chosen) < len(workloads) || o.profiles != ""):
		return nil, errors.New("-docs needs every row, and no profiler slowing prong")
	case o.docs != "":
		if _, _, err := readPage(o.docs); err != nil {
			return nil, err
		}
	}
	return chosen, checkInstalled(chosen, locate)
}

func run(ctx context.Context, o options, args []string) error {
	chosen, err := o.check(args)
	if err != nil {
		return err
	}
	l := &lab{ctx: ctx, rounds: o.rounds, slice: 150 * time.Millisecond}
	if l.cpus, err = twoCPUs(); err != nil {
		return err
	}
	if l.cpus[0] == l.cpus[1] {
		fmt.Fprintln(os.Stderr, "there is only one CPU, so the rows with two processes or with wrk will mean little")
	}
	if o.profiles != "" {
		if l.profiles, err = filepath.Abs(o.profiles); err != nil {
			return err
		}
		if err := os.MkdirAll(l.profiles, 0o755); err != nil {
			return err
		}
	}
	if l.dir, err = os.MkdirTemp("", "prong-bench"); err != nil {
		return err
	}
	defer os.RemoveAll(l.dir)
	l.bin = l.dir
	fmt.Fprintln(os.Stderr, "building the servers")
	if err := build(ctx, l.bin); err != nil {
		return err
	}
	conditions := l.conditions()
	var lines []line
	for i, w := range chosen {
		fmt.Fprintf(os.Stderr, "%2d/%d %-15s", i+1, len(chosen), w.name)
		start := time.Now()
		res, err := l.measure(w, func() { fmt.Fprint(os.Stderr, ".") })
		if errors.Is(err, errNoRoom) {
			fmt.Fprintln(os.Stderr, "skipped")
			conditions += fmt.Sprintf("- Skipped %v.\n", err)
			continue
		} else if err != nil {
			return err
		}
		fmt.Fprintf(os.Stderr, " %.0f s\n", time.Since(start).Seconds())
		lines = append(lines, res.lines()...)
	}
	fmt.Print("\n", report(lines), conditions)
	if o.docs == "" {
		return nil
	}
	return writeDocs(o.docs, lines, conditions)
}
