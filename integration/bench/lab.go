//go:build linux && !prong_portable

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// errWrong means that a side gave a reply that the workload does not allow.
var errWrong = errors.New("wrong reply")

// lab is what a workload runs in.
type lab struct {
	ctx      context.Context
	dir      string // for the servers' files
	bin      string // holds app, rivals and the stock binary
	cpus     []int  // the two that everything runs on
	rounds   int
	slice    time.Duration // how long one side runs a loop in one round
	profiles string        // the folder for CPU profiles, or ""
	small    bool          // for tests: cut the zones and the sets of keys
	spoil    bool          // for tests: have the servers store wrong values

	servers []*server // those of the current workload
}

// needs lists, by side, the programs and files that it takes and the Debian package of each.
var needs = map[side][][2]string{
	nginx: {
		{"nginx", "nginx"},
		{"/usr/lib/nginx/modules/ngx_http_lua_module.so", "libnginx-mod-http-lua"},
		{"/usr/share/lua/5.1/resty/core.lua", "lua-resty-core"},
		{"/usr/share/lua/5.1/resty/lrucache.lua", "lua-resty-lrucache"},
		{"h2load", "nghttp2-client"},
	},
	bare:    {{"wrk", "wrk"}, {"taskset", "util-linux"}},
	netHTTP: {{"wrk", "wrk"}, {"taskset", "util-linux"}},
	redis:   {{"redis-server", "redis-server"}},

	nginxProxy: {{"nginx", "nginx"}, {"wrk", "wrk"}, {"taskset", "util-linux"}},
	varnish:    {{"varnishd", "varnish"}},
}

// locate finds a file or a program, also in /usr/sbin, which only root has in its PATH. It gives "" for none.
func locate(name string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join("/usr/sbin", name)
	}
	if _, err := os.Stat(name); err != nil {
		return ""
	}
	return name
}

// checkInstalled names the packages that the workloads need and find does not find.
func checkInstalled(workloads []workload, find func(string) string) error {
	var missing []string
	for _, w := range workloads {
		for _, s := range w.sides {
			for _, need := range needs[s] {
				if find(need[0]) == "" && !slices.Contains(missing, need[1]) {
					missing = append(missing, need[1])
				}
			}
		}
	}
	if missing != nil {
		return fmt.Errorf("some packages are missing; on Debian: sudo apt-get install %s", strings.Join(missing, " "))
	}
	return nil
}

// build compiles the Go servers into dir.
func build(ctx context.Context, dir string) error {
	const pkg = "github.com/prong/prong/integration/bench/internal/"
	out, err := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-o", dir+"/", pkg+"app", pkg+"rivals").CombinedOutput()
	if err != nil {
		return fmt.Errorf("building the servers, which takes a checkout of prong: %w\n%s", err, out)
	}
	return buildStock(ctx, dir)
}

// sleep waits for d, or until the run is interrupted.
func (l *lab) sleep(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-l.ctx.Done():
		return l.ctx.Err()
	}
}

// await calls try until it succeeds, and gives its last error if that takes too long.
func (l *lab) await(try func() error) error {
	for start := time.Now(); ; {
		err := try()
		if err == nil || errors.Is(err, errExited) || time.Since(start) > patience {
			return err
		}
		if err := l.sleep(200 * time.Microsecond); err != nil {
			return err
		}
	}
}

// stopServers stops the servers of the current workload.
func (l *lab) stopServers() {
	for _, s := range l.servers {
		s.stop()
	}
	l.servers = nil
}
