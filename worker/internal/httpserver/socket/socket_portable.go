//go:build !linux || prong_portable

package socket

import (
	"fmt"
	"net"
	"os"
	"syscall"
)

// Listener is a listening socket, for a worker that shares it with no other.
//
// Package net cannot watch a socket without accepting. So Await takes the next connection and holds
// it, until the server has room.
type Listener struct {
	net.Listener
	held chan net.Conn // has room for one
}

// NewListener duplicates a listening socket; the caller still closes its own.
func NewListener(socket syscall.Conn) (*Listener, error) {
	file, isFile := socket.(*os.File)
	if !isFile {
		source, ok := socket.(interface{ File() (*os.File, error) })
		if !ok {
			return nil, fmt.Errorf("listener: a %T cannot be duplicated", socket)
		}
		var err error
		if file, err = source.File(); err != nil {
			return nil, fmt.Errorf("listener: %w", err)
		}
		defer file.Close()
	}
	listener, err := net.FileListener(file)
	if err != nil {
		return nil, fmt.Errorf("listener: %w", err)
	}
	return &Listener{Listener: listener, held: make(chan net.Conn, 1)}, nil
}

// Await returns once there is a connection for Take, or with an error after Close.
func (l *Listener) Await() error {
	if len(l.held) > 0 {
		return nil
	}
	socket, err := l.Accept()
	if err == nil {
		l.held <- socket
	}
	return err
}

// Take gives ErrNotYet rather than wait.
func (l *Listener) Take(*Poller) (Socket, error) {
	select {
	case socket := <-l.held:
		return plainSocket{socket}, nil
	default:
		return nil, ErrNotYet
	}
}

// Close also turns away the connection that was waiting for room.
func (l *Listener) Close() error {
	if waiting, err := l.Take(nil); err == nil {
		waiting.Close()
	}
	return l.Listener.Close()
}

// Shared is false, since there is one worker.
func (*Listener) Shared() bool { return false }

// A Poller needs epoll. Without that there is none, and every socket is plain.
type Poller struct{}

// NewPoller returns nil.
func NewPoller() (*Poller, error) { return nil, nil }

// Close does nothing.
func (*Poller) Close() {}
