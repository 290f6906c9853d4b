//go:build linux && !prong_portable

package socket

import (
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/sys"
)

// A Poller is the server's own epoll set. It tells each [polledSocket] when something has
// happened to it, and queues those that were parked, in the order in which the kernel saw them
// become ready. Go's poller would resume them in no fair order, which shows in the slowest answers.
//
// The set's descriptor is itself watched by Go's poller, and one goroutine waits for it there. That
// goroutine therefore runs when Go looks at the network, which is whenever it has nothing else to
// run. So each batch of requests is followed by a turn for the app's own sockets and timers. Had
// the runners asked the kernel for more work themselves, a busy worker would have looked at its
// database's answers only every 10 ms.
type Poller struct {
	file    *os.File
	fd      int
	runners runners
	preempt sys.Preemption

	mu      sync.Mutex
	sockets []*polledSocket // by descriptor
	serial  int32           // of the last socket added
}

// NewPoller makes the set, and starts to watch it.
func NewPoller() (*Poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	// Go's poller takes only a descriptor that does not block.
	if err := unix.SetNonblock(fd, true); err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("fcntl", err)
	}
	p := &Poller{file: os.NewFile(uintptr(fd), "epoll"), fd: fd}
	raw, err := p.file.SyscallConn()
	if err == nil {
		err = p.file.SetReadDeadline(time.Time{}) // fails if Go's poller did not take it
	}
	if err != nil {
		p.file.Close()
		return nil, err
	}
	go p.run(raw)
	return p, nil
}

// Close may be called once every socket is closed.
func (p *Poller) Close() {
	p.file.Close()
	p.runners.stop()
}

// run stays within one call of Read, since each call forgets what Go's poller has already reported.
func (p *Poller) run(raw syscall.RawConn) {
	events := make([]unix.EpollEvent, 256)
	var ready []*polledSocket
	_ = raw.Read(func(fd uintptr) (done bool) { // the error is that of Close
		p.preempt.Ensure()
		for n := len(events); n == len(events); {
			n = sys.EpollReady(fd, events)
			ready = p.deliver(events[:n], ready[:0])
			p.runners.add(ready...)
			clear(ready)
		}
		return false
	})
}

// deliver hands each event to its socket, and appends those that were parked to ready.
func (p *Poller) deliver(events []unix.EpollEvent, ready []*polledSocket) []*polledSocket {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, event := range events {
		// The event may be of a socket that has since closed and left its number to another.
		if s := p.sockets[event.Fd]; s != nil && s.serial == event.Pad && s.notify(event.Events) {
			ready = append(ready, s)
		}
	}
	return ready
}

// readEvents are edge-triggered, so a socket is registered once and costs no call for each request.
const readEvents = unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLPRI | unix.EPOLLET

func (p *Poller) add(s *polledSocket) error {
	p.mu.Lock()
	if missing := s.fd + 1 - len(p.sockets); missing > 0 {
		p.sockets = append(p.sockets, make([]*polledSocket, missing)...)
	}
	p.serial++
	s.serial, p.sockets[s.fd] = p.serial, s
	p.mu.Unlock()
	return p.control(unix.EPOLL_CTL_ADD, s, readEvents)
}

func (p *Poller) control(op int, s *polledSocket, events uint32) error {
	event := unix.EpollEvent{Events: events, Fd: int32(s.fd), Pad: s.serial}
	return os.NewSyscallError("epoll_ctl", sys.EpollControl(p.fd, op, s.fd, &event))
}

// remove closes a socket's descriptor, which also takes it out of the set.
func (p *Poller) remove(fd int) {
	p.mu.Lock()
	p.sockets[fd] = nil
	p.mu.Unlock()
	sys.CloseSocket(fd)
}
