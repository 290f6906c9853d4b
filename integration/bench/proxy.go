//go:build linux && !prong_portable

package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/prong/prong/integration/bench/internal/loop"
)

// pages is what wrk asks of a proxy.
type pages struct {
	private     bool // the origin forbids storing them
	passed      bool // every request must reach the origin; otherwise none may
	keys, size  int
	connections int // by default 64
}

func proxyRequest(title string) []figure {
	return []figure{{title: title, unit: "µs", proxy: true}}
}

// proxied measures the CPU time of all of a proxy's processes for a request, in microseconds.
func proxied(p pages) func(*lab, side) (round, error) {
	return func(l *lab, side side) (round, error) {
		o, err := l.origin()
		if err != nil {
			return nil, err
		}
		s, err := l.startProxy(side, o)
		if err != nil {
			return nil, err
		}
		r := proxyRun{l, s, o, p.traffic(l), p.passed}
		if err := r.fill(); err != nil {
			return nil, err
		}
		if side == prong {
			s.profile = func(path string) error { return l.profileProxy(s, path, r.round) }
		}
		return warm(r.round)
	}
}

func (p pages) traffic(l *lab) traffic {
	folder, sent := "public", p.size
	if p.private {
		folder = "private"
	}
	if l.spoil {
		sent--
	}
	t := traffic{op: fmt.Sprint(folder, "/", sent), keys: p.keys, size: p.size, connections: cmp.Or(p.connections, 64), depth: 1, slices: 3}
	if l.small {
		t.keys, t.connections = 2, 4
	}
	return t
}

// proxyRun is one side of a row.
type proxyRun struct {
	lab           *lab
	proxy, origin *server
	traffic       traffic
	passed        bool
}

// fill asks for every page twice, and checks that each has its own body: wrk accepts that of any page.
func (r proxyRun) fill() error {
	c, err := dial(r.lab.ctx, r.proxy.addr)
	if err != nil {
		return err
	}
	defer c.close()
	bodies := loop.Request{}.Values(r.traffic.size)
	for i := range 2 * r.traffic.keys {
		it := loop.ItemAt(i % r.traffic.keys)
		body, err := c.get("/" + r.traffic.op + "/" + it.Key)
		if err != nil {
			return err
		}
		if body != string(bodies[it.Kind]) {
			return fmt.Errorf("%w: %s has %d bytes that begin %.8q", errWrong, it.Key, len(body), body)
		}
	}
	return nil
}

// usage is what a proxy has taken so far.
type usage struct {
	cpu   map[int]time.Duration // by process
	asked float64               // the pages that the origin was asked for
}

func (r proxyRun) usage() (usage, error) {
	asked, err := r.origin.workers[0].numbers("/count", 1)
	if err != nil {
		return usage{}, err
	}
	u := usage{cpu: map[int]time.Duration{}, asked: asked[0]}
	for _, pid := range family(r.proxy.processes[0].pid()) {
		if t, err := cpuTime(pid); err == nil { // or it has just ended
			u.cpu[pid] = t
		}
	}
	return u, r.proxy.processes[0].alive()
}

// round is run again for twice as long if it passes without a reply, as a short one may on a crowded machine,
// or if a process comes or goes, as nginx's cache loader does after a minute.
func (r proxyRun) round() ([]float64, error) {
	for length := time.Duration(r.traffic.slices) * r.lab.slice; length < patience; length *= 2 {
		before, beforeErr := r.usage()
		reply, err := r.lab.wrk(r.proxy, r.traffic, 0, length)
		after, afterErr := r.usage()
		if err := errors.Join(err, beforeErr, afterErr); err != nil {
			return nil, err
		}
		requests, wrong, asked := reply[0], reply[1], after.asked-before.asked
		switch {
		case wrong > 0:
			return nil, fmt.Errorf("%w to %.0f of %.0f requests", errWrong, wrong, requests)
		case r.passed && asked < requests: // the origin also counts the requests that wrk left open
			return nil, fmt.Errorf("%w: only %.0f of %.0f passes reached the origin", errWrong, asked, requests)
		case !r.passed && asked > 0:
			return nil, fmt.Errorf("%w: %.0f of %.0f hits reached the origin", errWrong, asked, requests)
		case requests == 0 || !slices.Equal(slices.Sorted(maps.Keys(before.cpu)), slices.Sorted(maps.Keys(after.cpu))):
			continue
		}
		var spent time.Duration
		for pid, t := range after.cpu {
			spent += t - before.cpu[pid]
		}
		return []float64{float64(spent) / 1000 / requests}, nil
	}
	return nil, errors.New("wrk got no reply, or the proxy's processes keep changing")
}
