//go:build linux && !prong_portable

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
)

// The sides of the proxy's rows, in which prong is the stock binary.
const (
	nginxProxy side = "nginx proxy"
	varnish    side = "Varnish"
	origin     side = "origin" // behind all of them, and not measured
)

// storeSize is the room for pages on each side. It is what Debian gives Varnish.
const storeSize = 256 * mib

// buildStock compiles the stock binary into dir, in prong's own module, as its users do.
func buildStock(ctx context.Context, dir string) error {
	out, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/prong/prong").Output()
	if err == nil {
		root := strings.TrimSpace(string(out))
		out, err = exec.CommandContext(ctx, "go", "build", "-C", root, "-buildvcs=false", "-o", dir+"/", "./cmd/prong").CombinedOutput()
	}
	if err != nil {
		return fmt.Errorf("building the stock binary: %w\n%s", err, out)
	}
	return nil
}

// origin returns the current workload's origin, which it starts on wrk's CPU at the first call.
func (l *lab) origin() (*server, error) {
	for _, s := range l.servers {
		if s.side == origin {
			return s, nil
		}
	}
	s, err := l.start(origin, 1, 0)
	if err != nil {
		return nil, err
	}
	return s, pin(s.workers[0].pid, l.cpus[1])
}

// startProxy starts a side in front of the origin o, and pins all its processes to one CPU.
func (l *lab) startProxy(side side, o *server) (*server, error) {
	s, err := l.prepare(side, settings{workers: 1, zone: storeSize, origin: o.addr})
	if err != nil {
		return nil, err
	}
	switch side {
	case nginxProxy:
		err = s.spawn(nil, locate("nginx"), "-p", s.dir, "-c", "proxy-nginx.conf", "-e", "stderr")
	case varnish:
		// Debian's settings and the built-in VCL, with no management port and no change of user. It is
		// pinned from the start, since it goes on making threads while it serves.
		err = s.spawn(nil, locate("taskset"), "-c", strconv.Itoa(l.cpus[0]), locate("varnishd"), "-F", "-j", "none", "-T", "none",
			"-n", filepath.Join(s.dir, "varnish"), "-a", s.addr, "-b", o.addr, "-s", fmt.Sprint("malloc,", storeSize))
	default:
		err = s.spawn(nil, filepath.Join(l.bin, "prong"), "run", "-c", "proxy-prong.conf")
	}
	if err != nil {
		return nil, err
	}
	err = l.await(func() error {
		c, err := dial(l.ctx, s.addr) // which the origin answers
		if err != nil {
			return errors.Join(err, s.processes[0].alive())
		}
		c.close()
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, pid := range family(s.processes[0].pid()) {
		if err := pin(pid, l.cpus[0]); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return s, nil
}

// family returns a process and all its descendants.
func family(pid int) []int {
	children := map[string][]int{}
	entries, _ := os.ReadDir("/proc") // without which wrk is not started either
	for _, e := range entries {
		if child, err := strconv.Atoi(e.Name()); err == nil {
			parent := procField("/proc/"+e.Name()+"/status", "PPid")
			children[parent] = append(children[parent], child)
		}
	}
	all := []int{pid}
	for i := 0; i < len(all); i++ {
		all = append(all, children[strconv.Itoa(all[i])]...)
	}
	return all
}

// profileProxy records the stock binary's worker with the verb profile. The verb records for a set time,
// so load is run again and again until it ends.
func (l *lab) profileProxy(s *server, path string, load round) error {
	p, err := spawn(s.dir, nil, filepath.Join(l.bin, "prong"), "profile", "cpu", "-c", "proxy-prong.conf", "-d", (64 * l.slice).String(), "-o", path)
	if err != nil {
		return err
	}
	defer p.end(syscall.SIGTERM)
	for p.alive() == nil {
		if _, err := load(); err != nil {
			return err
		}
	}
	if !p.cmd.ProcessState.Success() {
		return p.alive()
	}
	return nil
}
