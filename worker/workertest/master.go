package workertest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/sys/freeport"
)

// autoWorkers is what "worker_processes auto" means, so that a test is the same on every machine.
const autoWorkers = 4

// A master is the process that Launch has started, with its folder and its ports. Every view of a Host shares it.
//
// It runs the app's own binary, on a [config.Sandbox]. That gives each worker a port of its own beside
// the one that all share, which is how a request reaches a chosen worker.
//
// No wait here has a time limit. The conf's worker_timeout and worker_shutdown_timeout bound them all.
type master struct {
	scratch *scratch
	workDir string
	binary  string
	log     *hostLog
	control control.Client

	process *exec.Cmd
	exited  chan struct{} // closed once process has its state
	logPipe *os.File
	logRead chan struct{} // closed at the end of logPipe

	serving atomic.Pointer[config.Sandbox]
	turns   atomic.Uint64 // the requests so far that chose no worker

	mu        sync.Mutex          // held for a reload, an upgrade or a kill
	addresses map[string][]string // all that are reserved, by server; a reload keeps them
	holds     []io.Closer
}

// newMaster prepares all but the conf, and has the end of the test clean up.
func newMaster(t testing.TB, pkg string) (*master, error) {
	workDir, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	app, err := buildOnce(workDir, pkg)
	if err != nil {
		return nil, err
	}
	s, err := newScratch()
	if err != nil {
		return nil, err
	}
	m := &master{
		scratch: s, workDir: workDir, addresses: map[string][]string{},
		log:     &hostLog{t: t, killed: map[int]bool{}},
		control: control.Client{PIDFile: filepath.Join(s.dir, "prong.pid")},
	}
	t.Cleanup(func() {
		if err := m.close(); err != nil {
			t.Error(err)
		}
	})
	m.binary, err = app.install(s.dir)
	return m, err
}

func (m *master) confPath() string { return filepath.Join(m.scratch.dir, "conf"+config.SandboxSuffix) }

// writeConf reserves the ports that a conf needs, and puts it where the master reads it.
func (m *master) writeConf(text string) (*config.Sandbox, error) {
	cfg, err := config.Parse(text, m.workDir)
	if err != nil {
		return nil, err
	}
	box := &config.Sandbox{Text: []byte(text), Dir: m.workDir, PID: m.control.PIDFile, Workers: cfg.WorkerProcesses, Addresses: map[string][]string{}}
	if isAuto := cfg.WorkersReason != ""; isAuto {
		box.Workers = autoWorkers
	}
	for _, s := range cfg.Servers {
		for len(m.addresses[s.Name]) < 1+box.Workers {
			port, hold, err := freeport.Reserve()
			if err != nil {
				return nil, fmt.Errorf("reserving a port: %w", err)
			}
			m.holds = append(m.holds, hold)
			m.addresses[s.Name] = append(m.addresses[s.Name], fmt.Sprint("127.0.0.1:", port))
		}
		box.Addresses[s.Name] = m.addresses[s.Name][:1+box.Workers]
	}
	data, err := json.Marshal(box)
	if err == nil {
		err = os.WriteFile(m.confPath()+".new", data, 0o600)
	}
	if err == nil {
		err = os.Rename(m.confPath()+".new", m.confPath()) // a verb may be reading it
	}
	return box, err
}

// command returns the app's command for a verb.
func (m *master) command(verb string, args []string) *exec.Cmd {
	cmd := m.scratch.command([]string{
		workermsg.EnvCheckValues + "=1",
		"NOTIFY_SOCKET=", // systemd's, if a service runs the tests
		// A race must reach the log, and a binary with the detector would sleep a second as it exits.
		"GORACE=" + os.Getenv("GORACE") + " log_path=stderr atexit_sleep_ms=0",
	}, m.binary, append([]string{verb, "--conf", m.confPath()}, args...)...)
	cmd.Dir = m.workDir
	return cmd
}

// start returns once the workers serve.
func (m *master) start(confText string, args []string) error {
	box, err := m.writeConf(confText)
	if err != nil {
		return err
	}
	logPipe, out, err := os.Pipe()
	if err != nil {
		return err
	}
	// The last one counts, so a -c among args cannot put a real conf in its place.
	cmd := m.command("run", slices.Concat(args, []string{"--conf", m.confPath()}))
	cmd.Stdout, cmd.Stderr = out, out
	err = cmd.Start()
	out.Close()
	if err != nil {
		logPipe.Close()
		return err
	}
	m.process, m.logPipe, m.exited, m.logRead = cmd, logPipe, make(chan struct{}), make(chan struct{})
	go func() {
		defer close(m.logRead)
		m.log.follow(logPipe)
	}()
	go func() {
		defer close(m.exited)
		_ = cmd.Wait() // the outcome is in ProcessState
	}()
	if err := m.settle(box.Workers, 0); err != nil {
		return err
	}
	m.serving.Store(box)
	return nil
}

// workers returns those that the master has, in whatever state.
func (m *master) workers() ([]metrics.WorkerStatus, error) {
	var status metrics.Status
	data, err := m.control.Status(context.Background())
	if err == nil {
		err = json.Unmarshal(data, &status)
	}
	return status.Workers, err
}

// settle waits until the master has count workers, which all serve, and none has the pid gone.
func (m *master) settle(count, gone int) error {
	crashes := m.log.countCrashes()
	for pause := time.Millisecond; ; pause = min(2*pause, 20*time.Millisecond) {
		workers, _ := m.workers() // a master that does not answer is starting, or is about to exit
		if len(workers) > 0 && workers[0].PID == m.process.Process.Pid {
			return errors.New("the app's flags have made it one process, and Launch needs a master")
		}
		isUnsettled := func(w metrics.WorkerStatus) bool { return w.State != metrics.Serving || w.PID == gone }
		if len(workers) == count && !slices.ContainsFunc(workers, isUnsettled) {
			return nil
		}
		if m.log.countCrashes() > crashes { // perhaps in setup, and so for ever
			return errors.New("a worker has crashed meanwhile")
		}
		select {
		case <-m.exited:
			m.finishLog()
			return fmt.Errorf("the master has ended (%v):\n%s", m.process.ProcessState, m.log.lastWords())
		case <-time.After(pause):
		}
	}
}

// change reloads or upgrades, with a new conf unless that is nil, and returns once the old workers have gone.
func (m *master) change(verb control.Verb, confText *string) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	box := m.serving.Load()
	if confText != nil {
		if box, err = m.writeConf(*confText); err != nil {
			return err
		}
	}
	if _, err := m.control.Do(context.Background(), control.Request{Verb: verb}); err != nil {
		return err
	}
	m.serving.Store(box)
	return m.settle(box.Workers, 0)
}

// kill returns once the worker's replacement serves.
func (m *master) kill(id int) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	workers, err := m.workers()
	if err != nil {
		return err
	}
	i := slices.IndexFunc(workers, func(w metrics.WorkerStatus) bool { return w.ID == id && w.State == metrics.Serving })
	if i < 0 {
		return errors.New("it is not serving")
	}
	victim, err := os.FindProcess(workers[i].PID)
	if err != nil {
		return err
	}
	defer victim.Release() //nolint:errcheck // it fails only on Windows
	m.log.expectDeath(workers[i].PID)
	if err := victim.Kill(); err != nil {
		return err
	}
	return m.settle(m.serving.Load().Workers, workers[i].PID)
}

// finishLog waits for the log's last line, after the master's exit. A program that a worker has left
// running may keep the pipe open.
func (m *master) finishLog() {
	_ = m.logPipe.SetReadDeadline(time.Now().Add(10 * time.Second)) // a pipe takes one
	<-m.logRead
}

// close drains the workers, as a stop does, and leaves nothing.
func (m *master) close() (err error) {
	if m.process != nil {
		_ = m.process.Process.Signal(syscall.SIGTERM) // it may have exited
		<-m.exited
		if hasServed := m.serving.Load() != nil; hasServed && !m.process.ProcessState.Success() {
			err = fmt.Errorf("the master did not stop cleanly: %v", m.process.ProcessState)
		}
	}
	err = errors.Join(err, m.scratch.close())
	if m.process != nil {
		m.finishLog()
		m.logPipe.Close()
	}
	for _, hold := range m.holds {
		hold.Close()
	}
	return err
}
