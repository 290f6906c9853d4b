//go:build linux && !prong_portable

package main

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestEveryWorkloadRunsAndNoticesWrongReplies(t *testing.T) {
	harness.Long(t, "builds the rivals, and runs every workload")
	if err := checkInstalled(workloads, locate); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatal(err)
		}
		t.Skip(err)
	}
	bin := t.TempDir()
	if err := build(t.Context(), bin); err != nil {
		t.Fatal(err)
	}
	cpus, err := twoCPUs()
	if err != nil {
		t.Fatal(err)
	}
	newLab := func(t *testing.T) *lab {
		return &lab{ctx: t.Context(), dir: t.TempDir(), bin: bin, cpus: cpus, rounds: 1, slice: time.Millisecond, small: true}
	}
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			t.Parallel()
			l := newLab(t)
			res, err := l.measure(w, func() {})
			if err != nil {
				t.Fatal(err)
			}
			for _, line := range res.lines() {
				if v := line.ours.median + line.theirs.median; math.IsNaN(v) || math.IsInf(v, 0) {
					t.Errorf("no figure in %q", line.cells())
				}
			}
			l.spoil = true
			for _, s := range w.sides {
				w.sides = []side{s}
				if _, err := l.measure(w, func() {}); !errors.Is(err, errWrong) {
					t.Errorf("%s with spoilt values: got %v, want a wrong reply", s, err)
				}
			}
		})
	}
	t.Run("the proxy's checks", func(t *testing.T) {
		t.Parallel()
		testProxyChecks(t, newLab)
	})
	t.Run("a profile is written and an interruption leaves no process", func(t *testing.T) {
		t.Parallel()
		l := newLab(t)
		var interrupt context.CancelFunc
		l.ctx, interrupt = context.WithCancel(l.ctx)
		defer interrupt()
		l.rounds, l.profiles = 2, t.TempDir()
		var pids []int
		_, err := l.measure(workloads[0], func() {
			for _, s := range l.servers {
				pids = append(pids, s.processes[0].pid(), s.workers[0].pid)
			}
			interrupt()
			must.Eventually(t, "the connections to close", func() bool {
				_, err := l.servers[0].workers[0].get("/pid")
				return err != nil
			})
		})
		if err == nil || len(pids) == 0 {
			t.Errorf("got %v after meeting the processes %v, want an interrupted run", err, pids)
		}
		for _, pid := range pids {
			if harness.Alive(pid) {
				t.Errorf("process %d is left", pid)
			}
		}
		if profile, err := os.ReadFile(filepath.Join(l.profiles, workloads[0].name+".pprof")); len(profile) == 0 {
			t.Errorf("no profile: %v", err)
		}
	})
}

func TestMissingPackagesAreNamed(t *testing.T) {
	err := checkInstalled(workloads, func(name string) string {
		if name == "wrk" || strings.HasSuffix(name, "lua_module.so") {
			return ""
		}
		return name
	})
	if err == nil || !strings.HasSuffix(err.Error(), "apt-get install libnginx-mod-http-lua wrk") {
		t.Errorf("got %v", err)
	}
}

func TestBadCommandLinesAreRefusedBeforeAnythingRuns(t *testing.T) {
	for want, o := range map[string]options{
		`no row is called "gte"`: {rows: "get,gte", rounds: 1},
		"at least 1":             {rows: "*"},
		"needs every row":        {rows: "http-*", rounds: 1, docs: "."},
		pageName:                 {rows: "*", rounds: 1, docs: t.TempDir()},
	} {
		if _, err := o.check(nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", o, err, want)
		}
	}
}
