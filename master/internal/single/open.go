package single

import (
	"errors"

	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/resource/state"
)

// open makes all that the worker is given, and fills the zones from their state files. The zones and
// the logs are never closed: goroutines of the app's may use them until the process exits.
func (s *single) open(pidFile string) error {
	resolved, err := resource.Resolve(s.cfg, true)
	if err != nil {
		return err
	}
	logFiles, err := resource.OpenLogFiles(s.cfg)
	if err != nil {
		return err
	}
	s.notices, s.account = resolved.Notices, s.ledger.OpenLocal()
	s.link = local.Link{
		Conf: s.cfg, Board: s.account.Board(), TLS: resolved.TLS, Logs: resource.NewLogs(s.cfg, logFiles, 0),
		Sockets: map[string]resource.Listener{},
		// There is room for an Accept and a Drain, so that runWorker never waits for a worker
		// that is waiting to report to it.
		Orders: make(chan workermsg.Message, 2), Reports: make(chan workermsg.Message),
	}
	for _, l := range s.cfg.Listeners() {
		socket, err := resource.Listen(l)
		if err != nil {
			return err
		}
		s.link.Sockets[l.String()] = socket
	}
	if l := s.cfg.Admin; l != nil {
		if s.admin, err = resource.Listen(*l); err != nil {
			return err
		}
	}
	if s.link.Zones, err = resource.OpenZones(s.cfg, nil); err != nil {
		return err
	}
	if err := s.claims.Claim(s.cfg); err != nil {
		return err
	}
	start, err := state.Begin(s.cfg, s.link.Zones.Named, pidFile, s.link.Log)
	if err != nil {
		return err
	}
	s.restored = start.Restored
	return start.Consume()
}

// closeSockets closes the servers'.
func (s *single) closeSockets() {
	for _, socket := range s.link.Sockets {
		socket.Close()
	}
}

// close lets go of as much as open has made.
func (s *single) close() {
	s.claims.ReleaseExcept()
	s.closeSockets()
	if s.admin != nil {
		s.admin.Close()
	}
}

// saveZones writes the state files, unless the worker has left something running. A master kills
// such a worker first. One process cannot, and the file would miss what was deleted after it.
func (s *single) saveZones(controls *controls) (failures []error) {
	controls.hangUp() // so that a verb which writes from now on does not report success
	if !s.link.Finished.Load() {
		return state.NoneSaved(s.cfg, s.link.Zones.Named, errors.New("handlers or timers may still be running"))
	}
	return s.claims.Stop(s.cfg, s.link.Zones.Named, controls.heldPIDFile(), s.link.Log)
}
