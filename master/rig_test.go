//go:build linux && !prong_portable

package master

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/master/internal/early"
)

// A rig is a real master, with real zones and sockets, whose children are fakes. They do nothing
// by themselves: the test speaks for each, and so decides the order of all events.
type rig struct {
	t      *testing.T
	dir    string
	m      *master
	banner bytes.Buffer // to be read on the loop, or after it
	ended  chan error   // what run returned

	forked   chan *child
	executed chan *handover // what an exec, which always fails, would have been given

	mu       sync.Mutex
	children []*child
	unreaped []*child
}

// firstPID is above any real one.
const firstPID = 1 << 23

// A child is a worker or a trial.
type child struct {
	*rig
	pid     int
	conn    *frame.Conn // a worker's end of its socket
	output  *os.File    // a trial's
	spec    *workermsg.Spec
	signals chan unix.Signal
	status  unix.WaitStatus
}

// twoWorkers is a conf, to which the rig adds a pid file and an error log.
const twoWorkers = "worker_processes 2; http { shared_dict data 64k; server { listen unix:a.sock; } }"

// startingRig returns a master that has begun its start.
func startingRig(t *testing.T, conf string) *rig {
	dir, err := os.MkdirTemp("", "rig") // t.TempDir is too long for a socket's path
	must.OK(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	r := &rig{t: t, dir: dir, ended: make(chan error, 1), forked: make(chan *child, 100), executed: make(chan *handover, 1)}
	cfg, err := config.Load(r.writeConf(conf))
	must.OK(t, err)
	signals := &signals{child: make(chan os.Signal, 1), reload: make(chan os.Signal), upgrade: make(chan os.Signal), reopen: make(chan os.Signal)}
	r.m = newMaster(Options{Stdout: &r.banner}, kernel{r.forkExec, r.exec, r.kill, r.wait4}, signals)
	must.OK(t, r.m.start(cfg))
	go func() {
		r.ended <- r.m.run()
		close(r.ended)
	}()
	t.Cleanup(func() {
		r.onLoop(func() { r.m.stop("the test's end", true) })
		must.OK(t, must.Receive(t, r.ended)) // a test that expects a failure has taken it
	})
	return r
}

// servingRig returns a master that serves twoWorkers, and those.
func servingRig(t *testing.T) (*rig, []*child) {
	r := startingRig(t, twoWorkers)
	workers := r.launched(2)
	say(workermsg.Ready, workers...)
	expect(workermsg.Accept, workers...)
	return r, workers
}

func (r *rig) writeConf(conf string) (path string) {
	path = filepath.Join(r.dir, "prong.conf")
	must.OK(r.t, os.WriteFile(path, []byte("pid app.pid; error_log error.log; "+conf), 0o600))
	return path
}

func (r *rig) forkExec(_ string, _ []string, attr *syscall.ProcAttr) (pid int, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &child{rig: r, pid: firstPID + len(r.children), signals: make(chan unix.Signal, 10)}
	if slices.Contains(attr.Env, workermsg.EnvWorker+"=1") {
		var fd int
		if fd, err = unix.FcntlInt(attr.Files[workermsg.SocketFD], unix.F_DUPFD_CLOEXEC, 0); err == nil {
			c.conn, err = frame.FromFD(fd)
		}
	} else {
		c.output, err = os.OpenFile(fdPath(int(attr.Files[1])), os.O_WRONLY, 0)
	}
	if err != nil {
		return 0, err
	}
	r.t.Cleanup(func() { c.output.Close() })
	r.children = append(r.children, c)
	r.forked <- c
	return c.pid, nil
}

func (r *rig) exec(_ string, _, env []string) error {
	for _, variable := range env {
		if fd, ok := strings.CutPrefix(variable, early.EnvHandover+"="+early.ModeTakeOver+":"); ok {
			data, _ := os.ReadFile("/proc/self/fd/" + fd)
			h, err := readHandover(bytes.NewReader(data))
			if err != nil {
				return err
			}
			r.executed <- h
		}
	}
	return unix.ENOEXEC
}

func (r *rig) kill(pid int, sig unix.Signal) error {
	r.mu.Lock()
	c := r.children[max(pid, -pid)-firstPID]
	r.mu.Unlock()
	c.signals <- sig
	if sig == unix.SIGKILL {
		c.die(unix.WaitStatus(sig))
	}
	return nil
}

func (r *rig) wait4(_ int, status *unix.WaitStatus, _ int, _ *unix.Rusage) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unreaped) == 0 {
		return 0, nil
	}
	c := r.unreaped[0]
	r.unreaped, *status = r.unreaped[1:], c.status
	return c.pid, nil
}

func (c *child) die(status unix.WaitStatus) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn != nil {
		c.conn.Close()
	}
	c.status, c.unreaped = status, append(c.unreaped, c)
	select {
	case c.m.signals.child <- unix.SIGCHLD:
	default:
	}
}

// onLoop runs fn once the master has done all that earlier events call for, unless it has ended.
func (r *rig) onLoop(fn func()) { _ = r.m.ask(context.Background(), fn) }

func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	must.Eventually(r.t, what, func() bool {
		ok := true
		r.onLoop(func() { ok = holds() })
		return ok
	})
}

// launched returns the next n workers, which are in setup.
func (r *rig) launched(n int) (workers []*child) {
	r.t.Helper()
	for range n {
		c := must.Receive(r.t, r.forked)
		c.spec = expect(workermsg.Start, c).Spec
		workers = append(workers, c)
	}
	return workers
}

func (r *rig) forksNoMore() {
	r.t.Helper()
	r.onLoop(func() {})
	must.Equal(r.t, len(r.forked), 0)
}

func (r *rig) status() metrics.Status {
	s, err := r.m.status(context.Background())
	must.OK(r.t, err)
	return s
}

// listens reports whether a client can connect to the socket of that name.
func (r *rig) listens(name string) bool {
	conn, err := net.Dial("unix", filepath.Join(r.dir, name))
	return err == nil && conn.Close() == nil
}

// hasUnread reports whether the master has written to conn by the time that it has nothing more to do.
func (r *rig) hasUnread(conn *frame.Conn) bool {
	r.onLoop(func() {})
	_, _, err := unix.Recvfrom(frame.FD(conn), make([]byte, 1), unix.MSG_PEEK|unix.MSG_DONTWAIT)
	return err == nil
}

func (r *rig) receive(conn *frame.Conn, body any) {
	r.t.Helper()
	must.OK(r.t, conn.SetReadDeadline(time.Now().Add(10*time.Second)))
	files, err := conn.Receive(body)
	frame.CloseFiles(files)
	must.OK(r.t, err)
}

// exit returns when the master has reaped c.
func (c *child) exit(code int) {
	c.die(unix.WaitStatus(code << 8))
	c.await("the reaping", func() bool { return c.m.children[c.pid] == nil })
}

func (c *child) fail(cause string) {
	must.OK(c.t, c.conn.Send(workermsg.Message{Type: workermsg.Failed, Error: cause}))
	c.exit(1)
}

// say returns when the master has heard each of the workers.
func say(what workermsg.Type, workers ...*child) {
	for _, c := range workers {
		sent := time.Now()
		must.OK(c.t, c.conn.Send(workermsg.Message{Type: what}))
		c.await("the message's arrival", func() bool {
			return slices.ContainsFunc(c.m.workers, func(p *process) bool { return p.pid == c.pid && p.stage != starting && p.heard.After(sent) })
		})
	}
}

// expect reads the next message of each worker, and returns the last.
func expect(want workermsg.Type, workers ...*child) (msg workermsg.Message) {
	for _, c := range workers {
		c.t.Helper()
		c.receive(c.conn, &msg)
		must.Equal(c.t, msg.Type, want)
	}
	return msg
}

func expectNothing(workers ...*child) {
	for _, c := range workers {
		c.t.Helper()
		if c.hasUnread(c.conn) || len(c.signals) > 0 {
			c.t.Fatalf("worker %d of generation %d was told something", c.spec.Slot, c.spec.Generation)
		}
	}
}

// watchOrder returns a function that lists the workers in the order in which each has next been written to.
func watchOrder(t *testing.T, workers ...*child) func() []*child {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	must.OK(t, err)
	t.Cleanup(func() { unix.Close(epoll) })
	for i, c := range workers {
		must.OK(t, unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, frame.FD(c.conn), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
	}
	return func() (order []*child) {
		events := make([]unix.EpollEvent, len(workers))
		n, err := unix.EpollWait(epoll, events, 0)
		must.OK(t, err)
		for _, event := range events[:n] {
			order = append(order, workers[event.Fd])
		}
		return order
	}
}

// An asker is a verb that has reached the master.
type asker struct {
	*rig
	conn *frame.Conn
}

func (r *rig) ask(verb control.Verb) asker {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must.OK(r.t, err)
	ours, ourErr := frame.FromFD(pair[0])
	theirs, theirErr := frame.FromFD(pair[1])
	must.OK(r.t, errors.Join(ourErr, theirErr))
	r.t.Cleanup(func() { ours.Close() })
	must.OK(r.t, r.m.dispatch(theirs, control.Request{Verb: verb}, nil))
	return asker{r, ours}
}

func (a asker) answer() (resp control.Response) {
	a.t.Helper()
	a.receive(a.conn, &resp)
	return resp
}

func (a asker) stillWaits() {
	a.t.Helper()
	if a.hasUnread(a.conn) {
		a.t.Fatalf("the verb has its answer already: %+v", a.answer())
	}
}
