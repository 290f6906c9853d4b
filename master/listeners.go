//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// socket is a listening socket, shared by the generations whose conf names its
// address. It is a bare descriptor: in Go's poller it would wake the master for
// every connection.
type socket struct {
	network, address string
	fd               int         // -1 once closed
	file             os.FileInfo // of a unix socket's path, as it was when that led to the socket
}

func newSocket(network, address string, fd int) *socket {
	s := &socket{network: network, address: address, fd: fd}
	if network == "unix" {
		s.file, _ = os.Lstat(address) // nil, and so unreachable, if it is gone
	}
	return s
}

// unreachable reports whether s is a unix socket whose path has been removed, or
// now leads to something else.
func (s *socket) unreachable() bool {
	if s.network != "unix" {
		return false
	}
	now, err := os.Lstat(s.address)
	return err != nil || !os.SameFile(now, s.file)
}

func (s *socket) close() {
	if s.fd < 0 {
		return
	}
	if s.network == "unix" && !s.unreachable() {
		os.Remove(s.address)
	}
	unix.Close(s.fd)
	s.fd = -1
}

// addresses returns everything that cfg listens on.
func addresses(cfg *config.Config) []config.Listen {
	if cfg.Admin == nil {
		return cfg.Listeners()
	}
	return append(cfg.Listeners(), *cfg.Admin)
}

// socketsOn returns g's sockets for an address. g may be nil.
func (g *generation) socketsOn(l config.Listen) (on []*socket) {
	if g == nil {
		return nil
	}
	for _, s := range g.sockets {
		if s.network == l.Network && s.address == l.Address {
			on = append(on, s)
		}
	}
	return on
}

// openSockets gives g the sockets of old that it has a use for, and makes the
// rest. It takes all those of an address, even if they outnumber its workers:
// closing one would reset the connections queued on it.
func (g *generation) openSockets(old *generation) error {
	for _, l := range addresses(g.cfg) {
		g.sockets = append(g.sockets, slices.DeleteFunc(old.socketsOn(l), (*socket).unreachable)...)
		err := g.addSockets(l)
		if errors.Is(err, unix.EADDRINUSE) && old.usesPortOf(l) {
			err = fmt.Errorf("%w; this server has that port on another address, and moving it takes a restart", err)
		}
		if err != nil {
			return fmt.Errorf("listen %s: %w", l, err)
		}
	}
	return nil
}

func (g *generation) addSockets(l config.Listen) error {
	have, want := g.socketsOn(l), 1
	if l.ReusePort {
		want = g.cfg.WorkerProcesses
		if err := checkUnshared(l, have); err != nil {
			return err
		}
	}
	for range want - len(have) {
		s, err := bind(l)
		if err != nil {
			return err
		}
		g.sockets = append(g.sockets, s)
		// One that joins sockets in use would take a share of their connections,
		// to keep them waiting and, should the reload fail, to lose them.
		if len(have) == 0 {
			if err := s.listen(l); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkUnshared makes sure that a reuseport address is this server's alone. The
// kernel would let a second server of the same user share it in silence.
func checkUnshared(l config.Listen, have []*socket) error {
	if len(have) > 0 { // they may date from a conf without reuseport
		return unix.SetsockoptInt(have[0].fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}
	l.ReusePort = false
	s, err := bind(l)
	if err == nil {
		s.close()
	}
	return err
}

func (g *generation) usesPortOf(l config.Listen) bool {
	want, err := netip.ParseAddrPort(l.Address)
	return g != nil && err == nil && slices.ContainsFunc(g.sockets, func(s *socket) bool {
		have, _ := netip.ParseAddrPort(s.address)
		return s.network == l.Network && have.Port() == want.Port() &&
			(have.Addr().IsUnspecified() || want.Addr().IsUnspecified())
	})
}

// listen starts the sockets that were held back, and renews the others' backlog.
func (g *generation) listen() error {
	for _, l := range addresses(g.cfg) {
		for _, s := range g.socketsOn(l) {
			if err := s.listen(l); err != nil {
				return fmt.Errorf("listen %s: %w", l, err)
			}
		}
	}
	return nil
}

func (s *socket) listen(l config.Listen) error {
	if l.Backlog == 0 {
		return unix.Listen(s.fd, math.MaxInt32) // the kernel cuts it to somaxconn
	}
	return unix.Listen(s.fd, l.Backlog)
}

// closeSockets lets go of g's sockets, and closes those that are not in keep.
func (g *generation) closeSockets(keep []*socket) {
	for _, s := range g.sockets {
		if !slices.Contains(keep, s) {
			s.close()
		}
	}
	g.sockets = nil
}

// listenersFor returns the sockets that a slot accepts on. Those of a reuseport
// address are dealt out, and the others shared.
func (g *generation) listenersFor(slot int, fds *workermsg.FDs) (listeners []workermsg.Listener) {
	for _, l := range g.cfg.Listeners() {
		for i, s := range g.socketsOn(l) {
			if !l.ReusePort || i%len(g.slots) == slot {
				listeners = append(listeners, workermsg.Listener{Address: l.String(), File: fds.Add(s.fd)})
			}
		}
	}
	return listeners
}

func bind(l config.Listen) (*socket, error) {
	family, addr, err := socketAddress(l)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if family == unix.AF_UNIX {
		err = bindPath(fd, l.Address)
	} else {
		err = bindPort(fd, family, addr, l.ReusePort)
	}
	if err != nil {
		unix.Close(fd)
		return nil, err
	}
	return newSocket(l.Network, l.Address, fd), nil
}

func bindPort(fd, family int, addr unix.Sockaddr, reusePort bool) error {
	err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	if err == nil && reusePort {
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	}
	if err == nil && family == unix.AF_INET6 { // so that [::] and 0.0.0.0 can both be listed
		err = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
	}
	if err != nil {
		return err
	}
	return unix.Bind(fd, addr)
}

// bindPath replaces a socket that a dead server left, and nothing else. As with
// a port, anybody may connect: the folder's permissions are the way to limit that.
func bindPath(fd int, path string) error {
	if err := resource.ClearSocketPath(path); err != nil {
		return err
	}
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: path}); err != nil {
		return err
	}
	return os.Chmod(path, 0o666)
}

func socketAddress(l config.Listen) (family int, _ unix.Sockaddr, _ error) {
	if l.Network == "unix" {
		return unix.AF_UNIX, nil, nil
	}
	ap, err := netip.ParseAddrPort(l.Address)
	if err != nil {
		return 0, nil, err
	}
	if ap.Addr().Is4() {
		return unix.AF_INET, &unix.SockaddrInet4{Port: int(ap.Port()), Addr: ap.Addr().As4()}, nil
	}
	addr := &unix.SockaddrInet6{Port: int(ap.Port()), Addr: ap.Addr().As16()}
	if zone := ap.Addr().Zone(); zone != "" {
		index, err := strconv.Atoi(zone)
		if err != nil {
			link, err := net.InterfaceByName(zone)
			if err != nil {
				return 0, nil, err
			}
			index = link.Index
		}
		addr.ZoneId = uint32(index)
	}
	return unix.AF_INET6, addr, nil
}
