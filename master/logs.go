//go:build linux && !prong_portable

package master

import (
	"errors"
	"os"
	"slices"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// reopenTimeout is how long a worker has to switch to new log files.
const reopenTimeout = 5 * time.Second

func (g *generation) logRefs(fds *workermsg.FDs) workermsg.Logs {
	return g.logs.Refs(func(f *os.File) workermsg.FileRef { return fds.Add(frame.FD(f)) })
}

// logTo makes g's error log the master's own.
func (m *master) logTo(g *generation) {
	f, err := frame.DupFile(frame.FD(g.logs.ErrorLog()), "error_log")
	if err != nil {
		m.log.Error("cannot switch to the new error log", "error", err)
		return
	}
	m.logOut.Replace(f)
	m.log = logs.New(m.logOut, g.cfg.ErrorLog.Level, g.cfg.ErrorLog.JSON)
}

// reopen opens every log afresh, and calls done once no worker writes to the old
// files. A log that cannot be opened goes on in its old file.
func (m *master) reopen(done func(error)) {
	var failures []error
	pending := 1
	report := func(err error) {
		if err != nil && !errors.Is(err, errExited) {
			m.log.Error("cannot reopen the logs", "error", err)
			failures = append(failures, err)
		}
		pending--
		if pending == 0 {
			done(errors.Join(failures...))
		}
	}
	var openErr error
	for _, g := range m.generations {
		if g.abandoned {
			continue
		}
		fresh, err := resource.OpenLogFiles(g.cfg)
		if err != nil {
			openErr = err
			continue
		}
		g.logs.Close()
		g.logs = fresh
		if g == m.current {
			m.logTo(g)
		}
		for _, p := range m.workersOf(g) {
			if p.stage == starting {
				p.staleLogs = true
				continue
			}
			pending++
			m.sendLogs(p, report)
		}
	}
	report(openErr)
}

func (m *master) sendLogs(p *process, done func(error)) {
	var fds workermsg.FDs
	refs := p.gen.logRefs(&fds)
	m.call(p, workermsg.Message{Type: workermsg.Reopen, Logs: &refs}, fds, reopenTimeout, done)
}

// spoolPatience is how long the loop waits for an access log that is no file. Nobody may be reading it.
const spoolPatience = 100 * time.Millisecond

// newSpools returns the memory in which a worker of g holds its access lines, or nil if it logs none.
func (g *generation) newSpools() (*os.File, error) {
	if !slices.ContainsFunc(g.cfg.Servers, func(s config.Server) bool { return g.logs.AccessLog(s.Name) != nil }) {
		return nil, nil
	}
	return memoryFile("spools", int64(len(g.cfg.Servers))*logs.SpoolSize)
}

// emptySpools writes the access lines that a dead worker still held.
func (m *master) emptySpools(p *process) {
	if p.spools == nil {
		return
	}
	defer p.spools.Close()
	log := m.log.With(p.attrs()...)
	report := func(err error) {
		if err != nil {
			log.Error("the access log is losing lines", "error", err)
		}
	}
	for i, s := range p.gen.cfg.Servers {
		lines, err := logs.LeftInSpool(p.spools, i)
		report(err)
		if len(lines) == 0 {
			continue
		}
		file, written := p.gen.logs.AccessLog(s.Name), make(chan struct{})
		var giveUp <-chan time.Time
		if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
			giveUp = time.After(spoolPatience)
		}
		go func() {
			defer close(written)
			_, err := logs.WriteLines(file, lines)
			report(err)
		}()
		select {
		case <-written:
		case <-giveUp:
		}
	}
}
