package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const connections = 64

// served measures the worker's CPU time for a request, in microseconds, and the p99 latency in milliseconds.
func served(level string, keys, depth int) func(*lab, side) (round, error) {
	return func(l *lab, side side) (round, error) {
		keys := min(keys, 10*l.cut(keys)) // with fewer, a late request could find its key back in L1
		s, err := l.filled(side, 1, zoneSize, level, keys)
		if err != nil {
			return nil, err
		}
		if side != bare {
			if _, err := l.loop(s, level, keys, 0, 0); err != nil { // brings each key to its level
				return nil, err
			}
		}
		// Each round goes on where the last one stopped, since the keys just behind are in L1.
		from := 0
		return warm(func() ([]float64, error) {
			for {
				before, beforeErr := cpuTime(s.workers[0].pid)
				reply, err := l.wrk(s, "/"+level+"/", strconv.Itoa(keys), strconv.Itoa(from), strconv.Itoa(depth))
				after, afterErr := cpuTime(s.workers[0].pid)
				if err := errors.Join(err, beforeErr, afterErr); err != nil {
					return nil, err
				}
				requests, wrong, p99 := reply[0], reply[1], reply[2]
				if wrong > 0 {
					return nil, fmt.Errorf("%w to %.0f of %.0f requests", errWrong, wrong, requests)
				}
				from += int(requests) + 2*connections*depth
				if requests > 0 { // on a crowded machine a short round may pass without one
					return []float64{float64(after-before) / 1000 / requests, p99 / 1000}, nil
				}
				if _, err := s.workers[0].get("/pid"); err != nil {
					return nil, err
				}
			}
		})
	}
}

// wrk loads a server from the other CPU, and returns the replies, the wrong ones, and the p99 in microseconds.
func (l *lab) wrk(s *server, scriptArgs ...string) ([]float64, error) {
	args := []string{
		"-c", strconv.Itoa(l.cpus[1]), locate("wrk"), "-t", "1", "-c", strconv.Itoa(connections),
		"-d", "5", "-s", "load.lua", "http://" + s.addr, "--",
	}
	p, err := spawn(s.dir, nil, locate("taskset"), append(args, scriptArgs...)...)
	if err != nil {
		return nil, err
	}
	// wrk runs for whole seconds unless it is interrupted. It catches SIGINT once its load has begun.
	err = l.await(func() error {
		caught, _ := strconv.ParseUint(procField(fmt.Sprintf("/proc/%d/status", p.pid()), "SigCgt"), 16, 64)
		if caught&(1<<(syscall.SIGINT-1)) == 0 {
			return errors.Join(errors.New("wrk has not begun"), p.alive())
		}
		return nil
	})
	if err == nil {
		err = l.sleep(3 * l.slice)
	}
	p.end(syscall.SIGINT)
	if err != nil {
		return nil, err
	}
	_, line, found := strings.Cut(p.output(), "result:")
	if !found {
		return nil, fmt.Errorf("wrk gave no result:\n%s", p.output())
	}
	return parseNumbers(line, 3)
}

// lifecycle starts a new server in each round, and measures its start, its idle worker's memory and CPU
// use, its memory for each idle connection, and its reload.
func lifecycle(l *lab, side side) (round, error) {
	return func() ([]float64, error) {
		s, err := l.filled(side, 1, zoneSize, "l1", 1)
		if err != nil {
			return nil, err
		}
		defer s.stop()
		if _, err := l.loop(s, "l1", 1, 1, 0); err != nil {
			return nil, err
		}
		cpu, cpuErr := l.idleCPU(s)
		idle, perConn, memoryErr := l.memory(s)
		reload, reloadErr := l.reload(s)
		return []float64{s.startup.Seconds() * 1000, reload.Seconds() * 1000, idle / mib, perConn / 1024, cpu * 1000},
			errors.Join(cpuErr, memoryErr, reloadErr)
	}, nil
}

// idleCPU returns the share of a CPU that the master and the worker use with nothing to do.
func (l *lab) idleCPU(s *server) (float64, error) {
	pids := []int{s.processes[0].pid(), s.workers[0].pid}
	settleErr := l.sleep(l.slice)
	start := time.Now()
	before, beforeErr := cpuTime(pids...)
	sleepErr := l.sleep(10 * l.slice)
	after, afterErr := cpuTime(pids...)
	return float64(after-before) / float64(time.Since(start)), errors.Join(settleErr, beforeErr, sleepErr, afterErr)
}

// memory returns the worker's resident bytes, and what each connection adds that has made a request and stays open.
func (l *lab) memory(s *server) (idle, perConn float64, err error) {
	n, rollup := 1000, fmt.Sprintf("/proc/%d/smaps_rollup", s.workers[0].pid)
	if l.small {
		n = 20
	}
	if idle, err = procBytes(rollup, "Rss"); err != nil {
		return 0, 0, err
	}
	for range n {
		c, err := dial(l.ctx, s.addr)
		if err != nil {
			return 0, 0, err
		}
		defer c.close()
	}
	loaded, err := procBytes(rollup, "Rss")
	return idle, (loaded - idle) / float64(n), err
}

// reload returns the time from SIGHUP to the first reply of a new worker.
func (l *lab) reload(s *server) (time.Duration, error) {
	start := time.Now()
	if err := s.processes[0].cmd.Process.Signal(syscall.SIGHUP); err != nil {
		return 0, err
	}
	err := l.await(func() error { return l.meetWorker(s, 2) })
	return time.Since(start), err
}
