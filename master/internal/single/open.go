package single

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/zone"
)

// open makes all that the worker is given. The zones and the logs are never closed: goroutines of
// the app's may use them until the process exits.
func (s *single) open() error {
	resolved, err := resource.Resolve(s.cfg, true)
	if err != nil {
		return err
	}
	s.notices, s.account = resolved.Notices, s.ledger.OpenLocal()
	s.link = local.Link{
		Conf: s.cfg, Board: s.account.Board(), TLS: resolved.TLS,
		Zones: map[string]*zone.Zone{}, Sockets: map[string]syscall.Conn{},
		// There is room for an Accept and a Drain, so that runWorker never waits for a worker
		// that is waiting to report to it.
		Orders: make(chan workermsg.Message, 2), Reports: make(chan workermsg.Message),
	}
	logFiles, err := resource.OpenLogFiles(s.cfg)
	if err != nil {
		return err
	}
	s.link.Logs = resource.NewLogs(s.cfg, logFiles, 0)
	if err := s.openSockets(); err != nil {
		return err
	}
	for _, want := range s.cfg.Zones {
		z, err := want.New()
		if err != nil {
			return fmt.Errorf("zone %q: %w", want.Name, err)
		}
		s.zones, s.link.Zones[want.Name] = append(s.zones, z), z
	}
	return nil
}

// A listeningSocket is a *net.TCPListener or a *net.UnixListener.
type listeningSocket interface {
	net.Listener
	syscall.Conn
}

func (s *single) openSockets() (err error) {
	for _, l := range s.cfg.Listeners() {
		socket, err := listenLocally(l)
		if err != nil {
			return fmt.Errorf("listen %s: %w", l, err)
		}
		s.sockets, s.link.Sockets[l.String()] = append(s.sockets, socket), socket
	}
	if l := s.cfg.Admin; l != nil {
		if s.admin, err = listenLocally(*l); err != nil {
			return fmt.Errorf("listen %s: %w", l, err)
		}
	}
	return nil
}

// listenLocally uses package net, which every system has, where a master makes bare descriptors with
// Linux's calls. It leaves out reuseport and backlog, which one worker in development can do without.
func listenLocally(l config.Listen) (listeningSocket, error) {
	if l.Network == "unix" {
		if err := resource.ClearSocketPath(l.Address); err != nil {
			return nil, err
		}
	}
	socket, err := net.Listen(l.Network, l.Address)
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return nil, failed.Err // without the address, which the caller gives
	}
	if err != nil {
		return nil, err
	}
	if l.Network == "unix" {
		_ = os.Chmod(l.Address, 0o666) // as under a master; without it only other users are kept out
	}
	return socket.(listeningSocket), nil
}

func (s *single) closeSockets() {
	for _, socket := range s.sockets {
		socket.Close()
	}
	if s.admin != nil {
		s.admin.Close()
	}
}
