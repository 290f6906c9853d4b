//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/master/internal/report"
)

// The variables that set up a worker's Go runtime. Setting them, rather than calling
// the runtime from the worker, covers the app's package initializers too.
const (
	envMaxProcs = "GOMAXPROCS"
	envMemLimit = "GOMEMLIMIT"
)

// A kernel is the system calls by which the master starts, ends and collects processes.
// The tests of changes give it one whose processes are fakes.
type kernel struct {
	forkExec func(path string, args []string, attr *syscall.ProcAttr) (pid int, err error)
	exec     func(path string, args, env []string) error
	kill     func(pid int, sig unix.Signal) error
	wait4    func(pid int, status *unix.WaitStatus, options int, usage *unix.Rusage) (int, error)
}

func realKernel() kernel { return kernel{syscall.ForkExec, syscall.Exec, unix.Kill, unix.Wait4} }

// spawn starts a worker for a slot of g.
func (m *master) spawn(g *generation, slot int) (_ *process, err error) {
	p := &process{gen: g, slot: slot, stage: starting, started: time.Now(), awaitsSpec: true, told: m.othersVersion(g)}
	if p.spools, err = g.newSpools(); err != nil {
		return nil, err
	}
	if p.account, err = m.ledger.Open(); err != nil {
		p.spools.Close()
		return nil, err
	}
	var fds workermsg.FDs
	spec := g.spec(slot, &fds)
	spec.Others = m.describeOthers(g, &fds)
	spec.Board = fds.Add(frame.FD(p.account.File()))
	if p.spools != nil {
		spec.Spools = fds.Add(frame.FD(p.spools))
	}
	if fds, err = frame.DupAll(fds); err == nil {
		p.pid, p.conn, err = m.forkWorker(g, slot)
	}
	if err != nil {
		frame.CloseFDs(fds)
		p.account.Retire()
		p.spools.Close()
		return nil, fmt.Errorf("starting worker %d from %s: %w", slot, m.binary, err)
	}
	m.supervise(p)
	go func() {
		// The spec may be larger than the socket's buffer, so the loop must not be
		// the one to wait.
		err := p.conn.Send(workermsg.Message{Type: workermsg.Start, Spec: spec}, fds...)
		frame.CloseFDs(fds)
		if err != nil && !peerGone(err) {
			p.failure = "sending it the conf and the descriptors: " + err.Error()
			_ = p.conn.CloseWrite() // it exits on seeing the end, if it has not already
		}
		select {
		case m.events <- func() { p.awaitsSpec, p.mayAskWhere = false, true }:
		case <-p.reaped:
		}
		m.listenTo(p)
	}()
	return p, nil
}

func (g *generation) spec(slot int, fds *workermsg.FDs) *workermsg.Spec {
	tls, namedTLS := workermsg.SplitUnnamed(g.tls)
	return &workermsg.Spec{
		Slot:       slot,
		Count:      len(g.slots),
		Generation: g.number,
		Conf:       g.snapshot,
		Zones:      fds.AddZones(g.zones),
		Listeners:  g.listenersFor(slot, fds),
		Balance:    fds.Add(frame.FD(g.balance)),
		Logs:       g.logRefs(fds),
		TLS:        tls,
		NamedTLS:   namedTLS,
		Heartbeat:  g.heartbeat(),
		MaxFiles:   uint64(g.cfg.WorkerRlimitNofile),
		MasterEnv:  map[string]string{envMaxProcs: os.Getenv(envMaxProcs), envMemLimit: os.Getenv(envMemLimit)},
	}
}

// listenersFor returns the sockets that a slot accepts on. Those of a reuseport
// address are dealt out, and the others shared.
func (g *generation) listenersFor(slot int, fds *workermsg.FDs) (listeners []workermsg.Listener) {
	for _, l := range g.cfg.ListenersOf(slot) {
		for i, s := range g.sockets.On(l) {
			if !l.ReusePort || i%len(g.slots) == slot {
				listeners = append(listeners, workermsg.Listener{Address: l.String(), File: fds.Add(s.FD)})
			}
		}
	}
	return listeners
}

// forkWorker gives the child the master's own arguments, for an app that reads
// them before it calls Main.
func (m *master) forkWorker(g *generation, slot int) (pid int, _ *frame.Conn, _ error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, nil, err
	}
	defer unix.Close(pair[1])
	conn, err := frame.FromFD(pair[0])
	if err != nil {
		return 0, nil, err
	}
	if g.cfg.WorkerCPUAffinity {
		restore, err := pinThread(slot, g.cfg.WorkerThreads)
		if err != nil {
			conn.Close()
			return 0, nil, fmt.Errorf("worker_cpu_affinity: %w", err)
		}
		defer restore()
	}
	pid, err = m.kernel.forkExec(fdPath(workermsg.BinaryFD), os.Args, &syscall.ProcAttr{
		Env:   g.workerEnv(),
		Files: []uintptr{0, 1, 2, workermsg.SocketFD: uintptr(pair[1]), workermsg.BinaryFD: uintptr(frame.FD(g.binary))},
		Sys:   &syscall.SysProcAttr{Credential: credential(g.user)},
	})
	if err != nil {
		conn.Close()
		return 0, nil, err
	}
	return pid, conn, nil
}

func (g *generation) workerEnv() []string {
	set := map[string]string{
		workermsg.EnvWorker: "1",
		envMaxProcs:         strconv.Itoa(g.cfg.WorkerThreads),
		report.EnvNotify:    "",
	}
	// Left alone, the collector lets the heap double, and a worker would be
	// replaced for its garbage.
	if limit := g.cfg.WorkerMaxMemory; limit > 0 && os.Getenv(envMemLimit) == "" {
		set[envMemLimit] = strconv.FormatInt(limit/10*9, 10)
	}
	if u := g.user; u != nil {
		set["USER"], set["LOGNAME"], set["HOME"] = u.Name, u.Name, u.Home
	}
	return environWith(set)
}

// environWith returns the environment with some variables replaced. An empty
// value removes one.
func environWith(set map[string]string) []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		_, replaced := set[name]
		return replaced
	})
	for name, value := range set {
		if value != "" {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// pinThread confines the calling thread to a slot's share of the CPUs. A child
// forked meanwhile inherits that, and so does every thread it will ever have.
func pinThread(slot, threads int) (restore func(), err error) {
	runtime.LockOSThread()
	var all unix.CPUSet
	if err = unix.SchedGetaffinity(0, &all); err == nil {
		share := shareOfCPUs(all, slot, threads)
		err = unix.SchedSetaffinity(0, &share)
	}
	if err != nil {
		runtime.UnlockOSThread()
		return nil, err
	}
	return func() {
		_ = unix.SchedSetaffinity(0, &all) // it was allowed a moment ago
		runtime.UnlockOSThread()
	}, nil
}

// shareOfCPUs deals out the CPUs in turn, one for each of a worker's threads.
func shareOfCPUs(all unix.CPUSet, slot, threads int) (share unix.CPUSet) {
	var cpus []int
	for cpu := 0; len(cpus) < all.Count(); cpu++ {
		if all.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	for i := range threads {
		share.Set(cpus[(slot*threads+i)%len(cpus)])
	}
	return share
}

// credential is nil for a nil user: the worker stays who the master is.
func credential(a *resource.User) *syscall.Credential {
	if a == nil {
		return nil
	}
	return &syscall.Credential{Uid: a.UID, Gid: a.GID, Groups: a.Groups}
}
