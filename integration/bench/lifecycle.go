//go:build linux && !prong_portable

package main

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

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
		private, privateErr := privateBytes(s.workers[0].pid)
		idle, perConn, memoryErr := l.memory(s)
		reload, reloadErr := l.reload(s)
		return []float64{s.startup.Seconds() * 1000, reload.Seconds() * 1000, idle / mib, private / mib, perConn / 1024, cpu * 1000},
			errors.Join(cpuErr, privateErr, memoryErr, reloadErr)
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

// idleConnections measures what a crowd of connections costs that have each made a request and stay
// open: the worker's private memory for each, in KiB, and its CPU use, in milliseconds a second.
func idleConnections(l *lab, side side) (round, error) {
	n := 10_000
	if l.small {
		n = 20
	}
	files := n + 100
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err == nil && limit.Cur < uint64(files) {
		return nil, fmt.Errorf("%w: it takes %d open files", errNoRoom, files)
	}
	return func() ([]float64, error) {
		s, err := l.startWith(side, settings{workers: 1, zone: zoneSize, files: files})
		if err != nil {
			return nil, err
		}
		defer s.stop()
		if err := l.fill(s, "l1", 1); err != nil {
			return nil, err
		}
		if _, err := l.loop(s, "l1", 1, 1, 0); err != nil {
			return nil, err
		}
		before, beforeErr := privateBytes(s.workers[0].pid)
		for range n {
			c, err := dial(l.ctx, s.addr)
			if err != nil {
				return nil, err
			}
			defer c.close()
		}
		sleepErr := l.sleep(9 * l.slice) // with the eleven of idleCPU, three seconds
		cpu, cpuErr := l.idleCPU(s)
		after, afterErr := privateBytes(s.workers[0].pid)
		return []float64{(after - before) / float64(n) / 1024, cpu * 1000}, errors.Join(beforeErr, sleepErr, cpuErr, afterErr)
	}, nil
}

func privateBytes(pid int) (float64, error) {
	return procBytes(fmt.Sprintf("/proc/%d/smaps_rollup", pid), "Private_Dirty")
}
