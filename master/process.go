//go:build linux && !prong_portable

package master

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
)

const (
	// writeTimeout is the longest that the loop waits for a peer. Its messages are
	// small, so only one that has left hundreds unread makes it wait at all.
	writeTimeout = time.Second
	// killGrace is added to the time that a worker itself allows for leaving.
	killGrace = workermsg.ExitGrace + 500*time.Millisecond
)

var errExited = errors.New("exited")

// A stage is how far a worker has come, and only moves forward. The names are part of the handover.
type stage string

const (
	starting stage = "starting" // in setup
	ready    stage = "ready"    // waiting for the rest of its generation
	serving  stage = "serving"
	draining stage = "draining"
)

// A process is a worker, from its fork until it has been reaped.
type process struct {
	gen     *generation
	slot    int
	pid     int
	signal  func(unix.Signal)
	started time.Time
	conn    *frame.Conn
	account *metrics.Account
	spools  *os.File // nil if it has none

	stage       stage
	deadline    time.Time     // to be ready, to be heard from, or to be gone
	silenceLeft time.Duration // how much longer it may be silent after that
	checkMemory time.Time
	since       time.Time // when it began to serve
	heard       time.Time // when its last message came
	accepting   bool      // from Accept until it says that it drains
	staleLogs   bool      // the logs were reopened while it was starting
	mayAskWhere bool      // it has been sent its spec, and has not been asked where its setup is
	inOnce      bool      // it has said that it drains with a run of Once to finish
	killedFor   string
	calls       map[uint64]call
	awaitsSpec  bool      // another goroutine is still writing it
	told        []uint64  // the othersVersion that it has been sent
	tellAgain   time.Time // after a failure, not before this

	reaped  chan struct{} // closed by the loop
	silent  chan struct{} // closed by listenTo, after its last write to failure
	failure string        // why it failed, if it or its socket has said
}

// A call is a request that awaits the worker's Done.
type call struct {
	deadline time.Time
	done     func(error)
}

func (p *process) String() string { return fmt.Sprintf("worker %d (pid %d)", p.slot, p.pid) }

func (p *process) attrs(more ...any) []any {
	return append([]any{"worker", p.slot, "pid", p.pid, "generation", p.gen.number}, more...)
}

// supervise puts a worker under supervision. The caller starts listenTo.
func (m *master) supervise(p *process) {
	p.calls, p.reaped, p.silent = map[uint64]call{}, make(chan struct{}), make(chan struct{})
	p.signal = func(sig unix.Signal) { _ = m.kernel.kill(p.pid, sig) } // a child that is not reaped yet
	m.workers = append(m.workers, p)
	m.children[p.pid] = func(status unix.WaitStatus) { m.exited(p, status) }
	m.expectMessage(p)
}

// listenTo passes a worker's messages to the loop until the socket ends.
func (m *master) listenTo(p *process) {
	defer close(p.silent)
	for {
		var msg workermsg.Message
		files, err := p.conn.Receive(&msg)
		frame.CloseFiles(files)
		switch {
		case errors.Is(err, frame.ErrMalformed): // the previous master may have read half of it
		case errors.Is(err, frame.ErrVersion):
			p.failure = err.Error()
		case err != nil:
			return
		case msg.Type == workermsg.Failed:
			p.failure = cmp.Or(p.failure, msg.Error)
		default:
			select {
			case m.events <- func() { m.handleMessage(p, msg) }:
			case <-p.reaped:
			}
		}
	}
}

// hangUp reads what a dead worker had still to say, and closes its socket. A
// child of the worker's might hold the other end, hence the shutdown.
func (p *process) hangUp() {
	close(p.reaped)
	_ = unix.Shutdown(frame.FD(p.conn), unix.SHUT_RDWR) // a socketpair is always connected
	<-p.silent
	p.conn.Close()
}

// send writes a message to a worker that has been sent its spec.
// A worker that does not read its messages is killed.
func (p *process) send(msg workermsg.Message, fds ...int) error {
	_ = p.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // Send reports a closed socket
	err := p.conn.Send(msg, fds...)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.kill("does not read its messages")
	}
	if peerGone(err) {
		return errExited
	}
	return err
}

func peerGone(err error) bool { return errors.Is(err, unix.EPIPE) || errors.Is(err, unix.ECONNRESET) }

// call sends a request, and has done called with its outcome.
func (m *master) call(p *process, msg workermsg.Message, fds []int, timeout time.Duration, done func(error)) {
	msg.ID = rand.Uint64() // an answer to the previous master must match nothing
	p.calls[msg.ID] = call{m.after(timeout), done}
	if err := p.send(msg, fds...); err != nil {
		p.answer(msg.ID, err)
	}
}

func (p *process) answer(id uint64, err error) {
	c, ok := p.calls[id]
	if !ok {
		return
	}
	delete(p.calls, id)
	if err != nil {
		err = fmt.Errorf("%s: %w", p, err)
	}
	c.done(err)
}

// accept tells a worker that is ready to begin serving.
func (m *master) accept(p *process) {
	p.stage, p.accepting, p.since = serving, true, time.Now()
	p.checkMemory = m.after(memoryInterval)
	_ = p.send(workermsg.Message{Type: workermsg.Accept}) // one that misses it is dead or killed
}

// drain tells a worker to finish and leave, and sets the time when it is killed.
func (m *master) drain(p *process) {
	switch p.stage {
	case draining:
		return
	case starting:
		p.signal(unix.SIGTERM)
	default:
		_ = p.send(workermsg.Message{Type: workermsg.Drain}) // as in accept
	}
	allowed := killGrace
	if p.stage == serving || p.inOnce {
		allowed += p.gen.cfg.WorkerShutdownTimeout
	}
	p.stage, p.deadline = draining, m.after(allowed)
}

// kill ends a worker; why completes a sentence about it.
func (p *process) kill(why string) {
	if p.killedFor == "" {
		p.killedFor = why
	}
	p.deadline = time.Time{}
	p.signal(unix.SIGKILL)
}

// exitCause says why a worker ended, in the best words available.
func (p *process) exitCause(status unix.WaitStatus) error {
	switch {
	case p.failure != "":
		return fmt.Errorf("worker %d: %s", p.slot, p.failure)
	case p.killedFor != "":
		return fmt.Errorf("worker %d %s", p.slot, p.killedFor)
	case p.stage == starting:
		return fmt.Errorf("worker %d %s before it was ready", p.slot, describeExit(status))
	}
	return fmt.Errorf("worker %d %s", p.slot, describeExit(status))
}

func describeExit(status unix.WaitStatus) string {
	if status.Signaled() {
		return "was killed by " + unix.SignalName(status.Signal())
	}
	return fmt.Sprintf("exited with status %d", status.ExitStatus())
}
