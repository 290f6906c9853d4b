// Package socket accepts connections and waits for their sockets. It knows nothing of HTTP, and has
// no timeout of its own.
//
// A [Listener] gives a [Socket] for each client. The usual one is in a [Poller]'s epoll set and can be
// parked, which is to wait without a goroutine. When it is ready, one of the [runners] resumes its [Owner].
package socket

import (
	"errors"
	"io"
	"math"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/internal/sys"
)

// A Socket is an accepted socket, and all that the server knows of how sockets are
// waited for. There are two: [polledSocket], which can park, and [plainSocket], which cannot.
type Socket interface {
	net.Conn

	// ReadNow and WriteNow never wait, and ignore deadlines. Either may do nothing although
	// it could have: ReadNow then gives ErrNotYet, and WriteNow 0, as it does after an error.
	ReadNow(p []byte) (int, error)
	WriteNow(p []byte, more bool) int // with more, p may wait in the kernel for the next write

	// Pending reports whether bytes have arrived and wait to be read.
	Pending() bool
	// SendFile sends n bytes from the file's position, or gives errors.ErrUnsupported.
	SendFile(f *os.File, n int64) (int64, error)
	CloseWrite() error
	// ResetOnClose chooses whether the client sees a close as an error or as the end of the stream.
	ResetOnClose(on bool)
	// OnHangUp has left called, unless stop is first, when the client ends its stream or the socket is
	// closed. It reads nothing. There is one watch at a time.
	OnHangUp(left func()) (stop func())

	// Park has the owner resumed once, on another goroutine, as soon as a Read would return: bytes or
	// the end of the stream have come, the socket is closed, or its read deadline is set in the past.
	// Unless CanPark, that happens at once, and the waiting is left to the owner's Read.
	Park(Owner)
	CanPark() bool
}

// An Owner is what serves a socket.
type Owner interface{ Resume() }

// ErrNotYet means that an operation would have had to wait.
var ErrNotYet error = notYet{}

// notYet is temporary, which is the one kind of error that a TLS connection survives.
type notYet struct{}

func (notYet) Error() string   { return "nothing has arrived yet" }
func (notYet) Timeout() bool   { return false }
func (notYet) Temporary() bool { return true }

// A plainSocket is a connection of package net's. Go's poller waits for it, so it needs a
// goroutine, and its owner's buffers, for as long as it is open.
type plainSocket struct{ net.Conn }

func (plainSocket) ReadNow([]byte) (int, error) { return 0, ErrNotYet }
func (plainSocket) WriteNow([]byte, bool) int   { return 0 }
func (plainSocket) CanPark() bool               { return false }

func (plainSocket) Park(owner Owner) {
	go func() {
		background.EnterHandlers()
		defer background.LeaveHandlers()
		owner.Resume()
	}()
}

func (s plainSocket) Pending() bool { return s.ask(sys.Pending, false) }

// ask puts a question about the descriptor, unless the socket is closed.
func (s plainSocket) ask(question func(fd uintptr) bool, ifClosed bool) bool {
	answer := ifClosed
	if raw, err := s.Conn.(syscall.Conn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { answer = question(fd) }) // it fails only then
	}
	return answer
}

// hangUpPoll is how often a plain socket is asked whether its client has left. Go's poller would wait
// only for bytes, and only in the place of whoever reads the body.
const hangUpPoll = 100 * time.Millisecond

func (s plainSocket) OnHangUp(left func()) (stop func()) {
	var stopped atomic.Bool
	var timer *time.Timer
	timer = time.AfterFunc(math.MaxInt64, func() {
		switch hungUp := s.ask(sys.HungUp, true); {
		case stopped.Load():
		case hungUp:
			left()
		default:
			timer.Reset(hangUpPoll)
		}
	})
	timer.Reset(hangUpPoll) // only now, since the function reads timer
	return func() {
		stopped.Store(true)
		timer.Stop()
	}
}

func (s plainSocket) SendFile(f *os.File, n int64) (int64, error) {
	if tcp, ok := s.Conn.(*net.TCPConn); ok {
		return tcp.ReadFrom(io.LimitReader(f, n))
	}
	return 0, errors.ErrUnsupported
}

func (s plainSocket) CloseWrite() error {
	return s.Conn.(interface{ CloseWrite() error }).CloseWrite()
}

func (s plainSocket) ResetOnClose(on bool) {
	if tcp, ok := s.Conn.(*net.TCPConn); ok {
		seconds := -1
		if on {
			seconds = 0
		}
		_ = tcp.SetLinger(seconds) // fails only once it is closed
	}
}
