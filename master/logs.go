//go:build linux && !prong_portable

package master

import (
	"errors"
	"os"
	"time"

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
