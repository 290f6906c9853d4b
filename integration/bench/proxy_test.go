//go:build linux && !prong_portable

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// testProxyChecks is a part of the test that runs every workload, whose binaries it shares.
func testProxyChecks(t *testing.T, newLab func(*testing.T) *lab) {
	refused := func(t *testing.T, s side, p pages, want string) {
		t.Helper()
		_, err := newLab(t).measure(workload{sides: []side{s}, open: proxied(p)}, func() {})
		if !errors.Is(err, errWrong) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, s := range []side{prong, nginxProxy, varnish} {
		t.Run(string(s), func(t *testing.T) {
			t.Parallel()
			refused(t, s, pages{private: true, size: 256}, "hits reached the origin")
			refused(t, s, pages{passed: true, size: 256}, "passes reached the origin")

			l := newLab(t)
			defer l.stopServers()
			if _, err := proxied(pages{size: 256})(l, s); err != nil {
				t.Fatal(err)
			}
			r := proxyRun{lab: l, origin: l.servers[0], proxy: l.servers[1]}
			u, err := r.usage()
			master, origin := r.proxy.processes[0].pid(), r.origin.processes[0].pid()
			if err != nil || len(u.cpu) < 2 || u.cpu[master] == 0 || u.cpu[origin] != 0 {
				t.Errorf("counted %v, %v; want the master %d and its children, and not the origin %d", u.cpu, err, master, origin)
			}
			for pid := range u.cpu {
				if cpus := procField(fmt.Sprintf("/proc/%d/status", pid), "Cpus_allowed_list"); cpus != strconv.Itoa(l.cpus[0]) {
					t.Errorf("process %d runs on the CPUs %s", pid, cpus)
				}
			}
		})
	}
	t.Run("a profile is written", func(t *testing.T) {
		t.Parallel()
		l := newLab(t)
		l.profiles = t.TempDir()
		if _, err := l.measure(workload{name: "row", sides: []side{prong}, open: proxied(pages{size: 256})}, func() {}); err != nil {
			t.Fatal(err)
		}
		if profile, err := os.ReadFile(filepath.Join(l.profiles, "row.pprof")); len(profile) == 0 {
			t.Errorf("no profile: %v", err)
		}
	})
}

func TestAFamilyHasItsGrandchildrenAndNoStrangers(t *testing.T) {
	p, err := spawn(t.TempDir(), nil, "sh", "-c", "(sleep 600; true); true")
	if err != nil {
		t.Fatal(err)
	}
	defer p.end(syscall.SIGKILL)
	defer func() { _ = syscall.Kill(-p.pid(), syscall.SIGKILL) }() // the group, which end leaves
	must.Eventually(t, "two shells and sleep, and no other", func() bool { return len(family(p.pid())) == 3 })
	if pids := family(p.pid()); slices.Contains(pids, os.Getpid()) {
		t.Errorf("%v has the parent", pids)
	}
}

func TestTheProxysLinesHaveATableOfTheirOwn(t *testing.T) {
	proxy := line{figure: proxyRequest("a hit")[0], row: "proxy-hit", other: varnish}
	others, own, found := strings.Cut(report([]line{proxy, compare(speed("get"), 70)}), "### The caching proxy")
	if !found || strings.Contains(others, "proxy-hit") || !strings.Contains(own, "Varnish 0.00 µs") || strings.Contains(own, "get") {
		t.Errorf("the report is:\n%s\n and then:\n%s", others, own)
	}
}
