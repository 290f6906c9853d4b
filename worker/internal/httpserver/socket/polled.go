//go:build linux && !prong_portable

package socket

import (
	"errors"
	"io"
	"math"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/sys"
)

// A polledSocket is a bare descriptor in the [Poller]'s set, with all of net.Conn's behaviour:
// any goroutine may read, write, set a deadline or close, and the last two end a call that waits.
//
// The kernel reports only changes, so the socket remembers whether there may be something to read.
// An event sets that, and a read that leaves nothing behind clears it. Both happen under mu, so an
// event for bytes that the read did not see always comes after it. This saves the read that finds
// nothing, with which net.Conn begins each wait: a tenth of what a cached answer costs.
type polledSocket struct {
	poller *Poller
	serial int32 // tells it from earlier sockets that had its descriptor

	mu          sync.Mutex // held throughout a call on fd, so that none meets a number which was reused
	fd          int
	closed      bool
	readable    bool   // a read may find something
	hidesMore   bool   // a short read proves nothing: it may have stopped at the stream's end, or at TCP's urgent mark
	watchesRoom bool   // the poller reports room to write, which it does not until a write has had to wait
	inUse       bool   // a write is using fd without mu, and closes it if need be
	hungUp      bool   // the client has ended its stream, or the socket is closed
	parked      bool   // owner is to be resumed once a read would return
	left        func() // what to call when the client hangs up
	owner       Owner
	in, out     direction

	reading       sync.Mutex // admits one Read, since only one sleeper is woken; the wire admits one Write
	local, remote net.Addr
	next          *polledSocket // in the queue of the runners, whose mutex guards it
}

// A direction is the waiting of a socket's reads, or of its writes.
type direction struct {
	deadline int64         // on the monotonic clock; zero if there is none
	wake     chan struct{} // made by the first call that has to wait
}

func (d *direction) expired() bool { return d.deadline != 0 && d.deadline <= sys.Now() }

// signal has the call that sleeps, or the next to do so, look again.
func (d *direction) signal() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// sleep gives up s.mu until d is signalled or its deadline passes.
func (s *polledSocket) sleep(d *direction) {
	if d.wake == nil {
		d.wake = make(chan struct{}, 1)
	}
	var expiry <-chan time.Time
	if d.deadline != 0 {
		timer := time.NewTimer(time.Duration(d.deadline - sys.Now()))
		defer timer.Stop()
		expiry = timer.C
	}
	s.mu.Unlock()
	select {
	case <-d.wake:
	case <-expiry:
	}
	s.mu.Lock()
}

// notify takes an event from the poller, and reports whether the socket is to be queued.
func (s *polledSocket) notify(events uint32) bool {
	const failed = unix.EPOLLHUP | unix.EPOLLERR
	s.mu.Lock()
	defer s.mu.Unlock()
	if events&(unix.EPOLLOUT|failed) != 0 {
		s.out.signal()
	}
	if events&(unix.EPOLLRDHUP|failed) != 0 {
		s.markHangUp()
	}
	if events&(unix.EPOLLRDHUP|unix.EPOLLPRI|failed) != 0 {
		s.hidesMore = true
	}
	if events&unix.EPOLLIN == 0 && !s.hidesMore {
		return false
	}
	s.readable = true
	return s.wakeReader()
}

// markHangUp needs s.mu.
func (s *polledSocket) markHangUp() {
	s.hungUp = true
	if s.left != nil {
		go s.left() // it may run the app's code, as a context of its own making
		s.left = nil
	}
}

func (s *polledSocket) OnHangUp(left func()) (stop func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.left = left
	if s.hungUp {
		s.markHangUp()
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.left = nil
	}
}

// wakeReader reports whether the socket was parked, for the caller to queue it. It needs s.mu.
func (s *polledSocket) wakeReader() (wasParked bool) {
	if wasParked, s.parked = s.parked, false; !wasParked {
		s.in.signal()
	}
	return wasParked
}

func (*polledSocket) CanPark() bool { return true }

func (s *polledSocket) Park(owner Owner) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owner = owner
	if s.readable || s.closed || s.in.expired() {
		s.poller.runners.add(s)
	} else {
		s.parked = true
	}
}

func (s *polledSocket) ReadNow(p []byte) (int, error) {
	s.mu.Lock()
	n, err := s.recv(p)
	s.mu.Unlock()
	return n, err
}

// recv needs s.mu.
func (s *polledSocket) recv(p []byte) (int, error) {
	switch {
	case s.closed:
		return 0, s.failure("read", net.ErrClosed)
	case len(p) == 0:
		return 0, nil
	case !s.readable:
		return 0, ErrNotYet
	}
	n, errno := sys.Recv(uintptr(s.fd), p)
	switch {
	case n > 0:
		s.readable = n == len(p) || s.hidesMore
		return n, nil
	case errno == 0:
		return 0, io.EOF
	case errno == syscall.EAGAIN:
		s.readable = false
		return 0, ErrNotYet
	}
	return 0, s.failure("read", os.NewSyscallError("read", errno))
}

func (s *polledSocket) Read(p []byte) (int, error) {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.closed || !s.in.expired() {
		if n, err := s.recv(p); !errors.Is(err, ErrNotYet) {
			return n, err
		}
		s.sleep(&s.in)
	}
	return 0, s.failure("read", os.ErrDeadlineExceeded)
}

// mostPerSend bounds one call to the kernel, which goes on copying for as long as a quick client makes
// room. Meanwhile the thread cannot be preempted, and whoever needs s.mu waits, the poller included.
// A quarter of this made an answer of 1 MiB cost a fifth more.
const mostPerSend = 1 << 20

func (s *polledSocket) WriteNow(p []byte, more bool) (n int) {
	s.mu.Lock()
	if !s.closed {
		n, _ = sys.Send(uintptr(s.fd), p[:min(len(p), mostPerSend)], more) // Write meets the error again
	}
	s.mu.Unlock()
	return n
}

func (s *polledSocket) Write(p []byte) (sent int, err error) {
	err = s.write(func() (bool, error) {
		var n int
		var errno syscall.Errno
		s.useUnlocked(func() { n, errno = sys.Send(uintptr(s.fd), p[sent:min(len(p), sent+mostPerSend)], false) })
		sent += n
		if errno != 0 {
			return false, errno
		}
		return sent == len(p), nil
	})
	return sent, err
}

func (s *polledSocket) SendFile(f *os.File, size int64) (sent int64, err error) {
	const most = 1 << 30 // the kernel takes less than 2 GiB at a time
	file, err := f.SyscallConn()
	if err != nil {
		return 0, err
	}
	err = s.write(func() (bool, error) {
		var n int
		var sendErr error
		// The call may wait for the disk, and the poller must not wait for s.mu that long.
		s.useUnlocked(func() {
			if err := file.Control(func(from uintptr) {
				n, sendErr = unix.Sendfile(s.fd, int(from), nil, int(min(size-sent, most)))
			}); err != nil {
				sendErr = err
			}
		})
		if sent == 0 && errors.Is(sendErr, syscall.EINVAL) { // its file system cannot
			return false, errors.ErrUnsupported
		}
		sent += int64(max(n, 0))
		return n == 0 || sent == size, sendErr
	})
	return sent, err
}

// useUnlocked gives up s.mu while use runs, and keeps the descriptor open meanwhile.
func (s *polledSocket) useUnlocked(use func()) {
	if s.out.wake == nil { // or room that appears meanwhile would signal nobody
		s.out.wake = make(chan struct{}, 1)
	}
	s.inUse = true
	s.mu.Unlock()
	use()
	s.mu.Lock()
	s.inUse = false
	if s.closed {
		go s.poller.remove(s.fd) // which must not be called under s.mu
	}
}

// write calls send under s.mu until it is done, and sleeps whenever it finds no room.
func (s *polledSocket) write(send func() (done bool, err error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		switch {
		case s.closed:
			return s.failure("write", net.ErrClosed)
		case s.out.expired():
			return s.failure("write", os.ErrDeadlineExceeded)
		}
		done, err := send()
		if errors.Is(err, syscall.EAGAIN) {
			err = s.awaitRoom()
		}
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return s.failure("write", err)
		case done:
			return nil
		}
	}
}

func (s *polledSocket) awaitRoom() error {
	if !s.watchesRoom && !s.closed {
		if err := s.poller.control(unix.EPOLL_CTL_MOD, s, readEvents|unix.EPOLLOUT); err != nil {
			return err
		}
		s.watchesRoom = true
	}
	if !s.closed {
		s.sleep(&s.out)
	}
	return nil
}

func (s *polledSocket) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: s.remote.Network(), Addr: s.remote, Err: err}
}

// control runs a call on the descriptor, under s.mu, unless the socket is closed.
func (s *polledSocket) control(op string, call func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return s.failure(op, net.ErrClosed)
	}
	return call()
}

func (s *polledSocket) Pending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || !sys.Pending(uintptr(s.fd)) {
		return false
	}
	s.readable = true // the poller may not have said so yet
	return true
}

func (s *polledSocket) CloseWrite() error {
	return s.control("close", func() error { return unix.Shutdown(s.fd, unix.SHUT_WR) })
}

func (s *polledSocket) ResetOnClose(on bool) {
	var linger unix.Linger
	if on {
		linger.Onoff = 1
	}
	_ = s.control("set", func() error { // fails only once it is closed
		return unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &linger)
	})
}

func (s *polledSocket) Close() error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return net.ErrClosed
	}
	s.closed = true
	s.markHangUp()
	s.out.signal()
	wasParked, inUse := s.wakeReader(), s.inUse
	s.mu.Unlock()
	if !inUse {
		s.poller.remove(s.fd)
	}
	if wasParked {
		s.poller.runners.add(s)
	}
	return nil
}

func (s *polledSocket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *polledSocket) SetReadDeadline(t time.Time) error {
	return s.control("set", func() error {
		s.in.deadline = instantOf(t)
		if !s.parked {
			s.in.signal()
		} else if s.in.expired() {
			s.parked = false
			s.poller.runners.add(s)
		}
		return nil
	})
}

func (s *polledSocket) SetWriteDeadline(t time.Time) error {
	return s.control("set", func() error {
		s.out.deadline = instantOf(t)
		s.out.signal()
		return nil
	})
}

func (s *polledSocket) RemoteAddr() net.Addr { return s.remote }

// LocalAddr asks the kernel only if the listener's own address does not tell.
func (s *polledSocket) LocalAddr() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	if tcp, ok := s.local.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() && !s.closed {
		if addr, err := sys.LocalAddr(s.fd); err == nil {
			s.local = addr
		}
	}
	return s.local
}

// instantOf converts one of net.Conn's deadlines.
func instantOf(deadline time.Time) int64 {
	if deadline.IsZero() {
		return 0
	}
	now := sys.Now()
	return now + min(int64(max(time.Until(deadline), 0)), math.MaxInt64-now)
}
