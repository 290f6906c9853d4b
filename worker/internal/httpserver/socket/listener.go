//go:build linux && !prong_portable

package socket

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/sys"
)

// Listener is a listening socket that can be watched without accepting, which a
// net.Listener cannot: whether to take a connection is decided once it is there.
type Listener struct {
	net.Listener
	watch *os.File
	raw   syscall.RawConn // of watch

	// A connection inherits the listener's options when its handshake ends. Those that were queued
	// before NewListener set them have to be given their own.
	mayHaveOlder bool
	acceptor     sys.Acceptor
}

// NewListener duplicates a listening socket; the caller still closes its own.
func NewListener(socket syscall.Conn) (*Listener, error) {
	watch, err := duplicate(socket)
	if err != nil {
		return nil, fmt.Errorf("listener: %w", err)
	}
	l := &Listener{watch: watch}
	if l.raw, err = watch.SyscallConn(); err == nil {
		l.Listener, err = net.FileListener(watch)
	}
	if err != nil {
		watch.Close()
		return nil, fmt.Errorf("listener: %w", err)
	}
	if _, isTCP := l.Addr().(*net.TCPAddr); isTCP {
		_ = l.raw.Control(func(fd uintptr) { // it is open
			setOptions(int(fd))
			l.mayHaveOlder = sys.Readable(fd)
		})
	}
	return l, nil
}

// setOptions sets what package net would on each TCP connection: no delay before a small write,
// and probes that discover a client which has vanished. Serving works without them.
func setOptions(fd int) {
	const probeSeconds, probes = 15, 9
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, probeSeconds)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, probeSeconds)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPCNT, probes)
}

// Take gives ErrNotYet rather than wait, since the next connection may be another worker's turn.
// The connection joins p's set. With no poller, it is a plain one.
func (l *Listener) Take(p *Poller) (Socket, error) {
	if p == nil {
		return l.acceptPlain()
	}
	var fd int
	var peer net.Addr
	var err error
	closed := l.raw.Control(func(listener uintptr) {
		fd, peer, err = l.acceptor.Accept(listener)
		if err == nil && l.mayHaveOlder {
			setOptions(fd)
			l.mayHaveOlder = sys.Readable(listener)
		}
	})
	switch {
	case closed != nil:
		return nil, net.ErrClosed
	case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR), errors.Is(err, unix.ECONNABORTED):
		return nil, ErrNotYet
	case err != nil:
		return nil, os.NewSyscallError("accept", err)
	}
	s := &polledSocket{poller: p, fd: fd, local: l.Addr(), remote: peer}
	if err := p.add(s); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// acceptPlain takes a queued connection as package net's own.
func (l *Listener) acceptPlain() (Socket, error) {
	if err := l.Listener.(interface{ SetDeadline(time.Time) error }).SetDeadline(time.Now().Add(time.Millisecond)); err != nil {
		return nil, err
	}
	socket, err := l.Accept()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, ErrNotYet
	case err != nil:
		return nil, err
	}
	return plainSocket{socket}, nil
}

// duplicate avoids File and Fd, which can make the socket blocking for every
// process that shares it.
func duplicate(socket syscall.Conn) (*os.File, error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	var dup int
	var dupErr error
	if err := raw.Control(func(fd uintptr) {
		if dupErr = unix.SetNonblock(int(fd), true); dupErr == nil {
			dup, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		}
	}); err != nil {
		return nil, err
	}
	if dupErr != nil {
		return nil, dupErr
	}
	return os.NewFile(uintptr(dup), "listener"), nil
}

// Close leaves the socket open in the other processes, with its queue.
func (l *Listener) Close() error {
	l.watch.Close()
	return l.Listener.Close()
}

// Shared reports whether other workers accept from the same queue. With
// reuseport each has its own.
func (l *Listener) Shared() bool {
	reuse := 0
	_ = l.raw.Control(func(fd uintptr) { // an error leaves the harmless answer
		reuse, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT)
	})
	return reuse <= 0
}

// Await returns once a connection is queued, or with an error after Close.
func (l *Listener) Await() error { return l.raw.Read(sys.Readable) }
