//go:build linux && !prong_portable

package resource

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/frame"
)

// A Socket is a master's listening socket, shared by the generations whose conf names its
// address. It is a bare descriptor: in Go's poller it would wake the master for
// every connection. It is part of the handover.
type Socket struct {
	Network string      `json:"network"`
	Address string      `json:"address"`
	FD      int         `json:"fd"` // -1 once closed
	file    os.FileInfo // of a unix socket's path, as it was when that led to the socket
}

// AdoptSocket takes over fd.
func AdoptSocket(network, address string, fd int) *Socket {
	s := &Socket{Network: network, Address: address, FD: fd}
	if network == "unix" {
		s.file, _ = os.Lstat(address) // nil, and so unreachable, if it is gone
	}
	return s
}

// unreachable reports whether s is a unix socket whose path has been removed, or
// now leads to something else.
func (s *Socket) unreachable() bool {
	if s.Network != "unix" {
		return false
	}
	now, err := os.Lstat(s.Address)
	return err != nil || !os.SameFile(now, s.file)
}

// Close closes s, and removes its path if that still leads to it.
func (s *Socket) Close() {
	if s.FD < 0 {
		return
	}
	if s.Network == "unix" && !s.unreachable() {
		os.Remove(s.Address)
	}
	unix.Close(s.FD)
	s.FD = -1
}

// Listener returns a copy of s that may be closed without losing the socket.
func (s *Socket) Listener() (net.Listener, error) {
	f, err := frame.DupFile(s.FD, s.Address)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return net.FileListener(f)
}

// Sockets are all of one conf's. An address has several if it has, or has had, reuseport.
type Sockets []*Socket

// addresses returns everything that cfg listens on.
func addresses(cfg *config.Config) []config.Listen {
	if cfg.Admin == nil {
		return cfg.Listeners()
	}
	return append(cfg.Listeners(), *cfg.Admin)
}

// On returns the sockets of an address.
func (all Sockets) On(l config.Listen) Sockets {
	return slices.DeleteFunc(slices.Clone(all), func(s *Socket) bool { return s.Network != l.Network || s.Address != l.Address })
}

// OpenSockets returns the sockets of old that cfg has a use for, and makes the rest. It takes all those
// of an address, even if they outnumber the workers: closing one would reset the connections queued
// on it. Even if it fails, it returns what it has so far.
func OpenSockets(cfg *config.Config, old Sockets) (all Sockets, err error) {
	for _, l := range addresses(cfg) {
		on := slices.DeleteFunc(old.On(l), (*Socket).unreachable)
		on, err = on.complete(l, cfg.WorkerProcesses)
		all = append(all, on...)
		if errors.Is(err, unix.EADDRINUSE) && old.usesPortOf(l) {
			err = fmt.Errorf("%w; this server has that port on another address, and moving it takes a restart", err)
		}
		if err != nil {
			return all, err
		}
	}
	return all, nil
}

// complete adds what the sockets of one address lack: the first, and with reuseport one for each worker.
func (all Sockets) complete(l config.Listen, workers int) (Sockets, error) {
	inUse := len(all) > 0
	if !inUse {
		// It is bound without reuseport, which proves the address to be this server's alone.
		// The kernel would let a second server of the same user share it in silence.
		first, err := bareSocket(l)
		if err != nil {
			return nil, err
		}
		all = Sockets{first}
	}
	var err error
	if l.ReusePort {
		err = unix.SetsockoptInt(all[0].FD, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
		for err == nil && len(all) < workers {
			var fd int
			if fd, err = bindBeside(all[0]); err == nil {
				all = append(all, AdoptSocket(l.Network, l.Address, fd))
			}
		}
	}
	// One that joins sockets in use would take a share of their connections,
	// to keep them waiting and, should the reload fail, to lose them.
	if err == nil && !inUse {
		err = all.listen(l)
	}
	return all, listenError(l, err)
}

// bareSocket is Listen, with the socket taken out of Go's poller.
func bareSocket(l config.Listen) (*Socket, error) {
	ln, err := Listen(l)
	if err != nil {
		return nil, err
	}
	defer ln.Close()
	fd, err := frame.Dup(frame.FD(ln))
	if err != nil {
		return nil, listenError(l, err)
	}
	if ln, ok := ln.(*net.UnixListener); ok {
		ln.SetUnlinkOnClose(false)
	}
	return AdoptSocket(l.Network, l.Address, fd), nil
}

// bindBeside binds another socket to the port of s. Package net makes none that is not yet listening.
func bindBeside(s *Socket) (int, error) {
	addr, err := unix.Getsockname(s.FD)
	if err != nil {
		return -1, err
	}
	family, options := unix.AF_INET, [][2]int{{unix.SOL_SOCKET, unix.SO_REUSEADDR}, {unix.SOL_SOCKET, unix.SO_REUSEPORT}}
	if s.Network == "tcp6" { // as package net does, so that [::] and 0.0.0.0 can both be listed
		family, options = unix.AF_INET6, append(options, [2]int{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY})
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return -1, err
	}
	for _, option := range options {
		err = cmp.Or(err, unix.SetsockoptInt(fd, option[0], option[1], 1))
	}
	if err = cmp.Or(err, unix.Bind(fd, addr)); err != nil {
		unix.Close(fd)
	}
	return fd, err
}

func (all Sockets) usesPortOf(l config.Listen) bool {
	want, err := netip.ParseAddrPort(l.Address)
	return err == nil && slices.ContainsFunc(all, func(s *Socket) bool {
		have, _ := netip.ParseAddrPort(s.Address)
		return s.Network == l.Network && have.Port() == want.Port() &&
			(have.Addr().IsUnspecified() || want.Addr().IsUnspecified())
	})
}

// Listen starts the sockets that OpenSockets has held back, and renews the others' backlog.
func (all Sockets) Listen(cfg *config.Config) error {
	for _, l := range addresses(cfg) {
		if err := all.On(l).listen(l); err != nil {
			return listenError(l, err)
		}
	}
	return nil
}

func (all Sockets) listen(l config.Listen) error {
	for _, s := range all {
		if err := unix.Listen(s.FD, cmp.Or(l.Backlog, math.MaxInt32)); err != nil { // the kernel cuts it to somaxconn
			return err
		}
	}
	return nil
}
