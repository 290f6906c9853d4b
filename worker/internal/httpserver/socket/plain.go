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

// A plainSocket is a connection of package net's. Go's poller waits for it, so it needs a
// goroutine, and fasthttp's buffers, for as long as it is open.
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
