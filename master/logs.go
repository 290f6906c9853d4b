//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// reopenTimeout is how long a worker has to switch to new log files.
const reopenTimeout = 5 * time.Second

// logFiles are a generation's logs. The master opens them, since workers may not
// have the right to.
type logFiles struct {
	errors *os.File
	access map[string]*os.File // by server; none where the log is off
}

func openLogs(cfg *config.Config) (l logFiles, err error) {
	if l.errors, err = openLog(cfg.ErrorLog.Path); err != nil {
		return logFiles{}, fmt.Errorf("error_log: %w", err)
	}
	l.access = map[string]*os.File{}
	for _, s := range cfg.Servers {
		if s.AccessLog.Path == "" {
			continue
		}
		f, err := openLog(s.AccessLog.Path)
		if err != nil {
			l.close()
			return logFiles{}, resource.InServer(s, fmt.Errorf("access_log: %w", err))
		}
		l.access[s.Name] = f
	}
	return l, nil
}

// openLog copies a standard stream, since a generation closes its logs when it ends.
func openLog(path string) (*os.File, error) {
	if stream := resource.StreamNamed(path); stream != nil {
		return dupFile(frame.FD(stream), filepath.Base(stream.Name()))
	}
	f, err := logs.Open(path)
	if err != nil {
		return nil, err
	}
	return f.OS(), nil
}

func (l logFiles) close() {
	l.errors.Close()
	for _, f := range l.access {
		f.Close()
	}
}

func (l logFiles) refs(fds *workermsg.FDs) workermsg.Logs {
	refs := workermsg.Logs{Error: fds.Add(frame.FD(l.errors))}
	access := map[string]workermsg.FileRef{}
	for name, f := range l.access {
		access[name] = fds.Add(frame.FD(f))
	}
	refs.Access, refs.NamedAccess = workermsg.SplitUnnamed(access)
	return refs
}

// logTo makes g's error log the master's own.
func (m *master) logTo(g *generation) {
	f, err := dupFile(frame.FD(g.logs.errors), "error_log")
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
		fresh, err := openLogs(g.cfg)
		if err != nil {
			openErr = err
			continue
		}
		g.logs.close()
		g.logs = fresh
		if g == m.current {
			m.logTo(g)
		}
		for _, p := range m.workersOf(g) {
			if p.state == starting {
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
	refs := p.gen.logs.refs(&fds)
	m.call(p, workermsg.Message{Type: workermsg.Reopen, Logs: &refs}, fds, reopenTimeout, done)
}
