//go:build linux && !prong_portable

package lifecycle

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/worker/internal/httpserver"
)

// underMaster is Main in a process that a master has started.
func underMaster(setup func(*Runtime) error) int {
	link, start, err := workermsg.Join()
	if err != nil {
		return 1
	}
	defer runtime.KeepAlive(ballast())
	p := newProcess(link.Messages(), func(m workermsg.Message) { _ = link.Send(m) }) // a dead master arrives as a Drain
	if err := p.attach(start); err != nil {
		return p.exit(err)
	}
	return p.exit(p.run(setup, start.Spec.Heartbeat))
}

// ballast is memory that is never touched, and so never resident. A worker's data is mostly in zones,
// and with so small a heap Go would collect after every 2 MiB of garbage; with this, after every 10.
// A memory limit would count it, so then there is none.
func ballast() []byte {
	if debug.SetMemoryLimit(-1) != math.MaxInt64 {
		return nil
	}
	return make([]byte, 8<<20)
}

// attach turns the Start message into a runtime. If it fails the process exits,
// so it releases nothing.
func (p *process) attach(start workermsg.Message) error {
	spec := start.Spec
	cfg, err := config.Restore(spec.Conf)
	if err != nil {
		return err
	}
	env := Env{Conf: cfg, Slot: spec.Slot, Count: spec.Count, Generation: spec.Generation, Zones: make(map[string]*zone.Zone)}

	logFiles := takeLogFiles(&start, spec.Logs)
	if err := reportCrashes(logFiles.ErrorLog()); err != nil {
		return err
	}
	env.Logs = resource.NewLogs(cfg, logFiles, spec.Slot, "worker", spec.Slot, "pid", os.Getpid())
	if f := start.File(spec.Spools); f != nil {
		if err := attachSpools(f, &env); err != nil {
			return err
		}
	}
	for _, z := range spec.Zones {
		if env.Zones[z.Name], err = zone.Attach(start.File(z.File)); err != nil {
			return fmt.Errorf("zone %q: %w", z.Name, err)
		}
	}
	for _, z := range cfg.Zones {
		if env.Zones[z.Name] == nil {
			return fmt.Errorf("this binary needs a zone %q that the running master does not make: use upgrade instead of reload", z.Name)
		}
	}
	if err := p.meetGenerations(env, start); err != nil {
		return err
	}
	if env.Board, err = metrics.Attach(start.File(spec.Board)); err != nil {
		return err
	}
	if f := start.File(spec.Balance); f != nil {
		if env.Balance, err = httpserver.AttachBalance(f, spec.Slot, spec.Count); err != nil {
			return err
		}
	}
	if env.TLS, err = tlsConfigs(cfg, workermsg.JoinUnnamed(spec.TLS, spec.NamedTLS)); err != nil {
		return err
	}
	for _, l := range spec.Listeners {
		if err := p.addListener(cfg, l.Address, start.File(l.File)); err != nil {
			return err
		}
	}
	frame.CloseFiles(start.Files)
	p.runtime, p.reopen = New(env), p.reopenLogs
	return nil
}

func attachSpools(f *os.File, env *Env) error {
	spools, err := sys.MapShared(f, len(env.Conf.Servers)*logs.SpoolSize)
	if err != nil {
		return fmt.Errorf("mapping the access logs' memory: %w", err)
	}
	for i, s := range env.Conf.Servers {
		if access := env.Access[s.Name]; access != nil {
			access.Spool(spools[i*logs.SpoolSize:])
		}
	}
	return nil
}

// meetGenerations takes in the other generations that the master has named, and readies the worker for more.
func (p *process) meetGenerations(env Env, start workermsg.Message) error {
	generations, err := joinGenerations(env)
	if err != nil {
		return err
	}
	p.meet = func(others workermsg.Others, files []*os.File) error {
		return others.Tell(generations, env.Zones, files)
	}
	return p.meet(start.Spec.Others, start.Files)
}

// reportCrashes has the runtime copy its last words to the error log, unless
// that is stderr, where they go anyway.
func reportCrashes(f *os.File) error {
	log, logErr := f.Stat()
	stderr, stderrErr := os.Stderr.Stat()
	if logErr == nil && stderrErr == nil && os.SameFile(log, stderr) {
		return nil
	}
	if err := debug.SetCrashOutput(f, debug.CrashOptions{}); err != nil {
		return fmt.Errorf("sending crash reports to error_log: %w", err)
	}
	return nil
}

func takeLogFiles(m *workermsg.Message, refs workermsg.Logs) resource.LogFiles {
	return resource.AdoptLogFiles(refs, func(ref workermsg.FileRef) *os.File { return take(m, ref) })
}

// reopenLogs switches the logs to the files that came with m.
func (p *process) reopenLogs(m *workermsg.Message) error {
	if m.Logs == nil {
		return errors.New("no log files came with the order to reopen")
	}
	files := takeLogFiles(m, *m.Logs)
	p.runtime.env.SwitchLogs(files)
	return reportCrashes(files.ErrorLog())
}
