package single

import (
	"errors"

	"github.com/prong/prong/internal/resource"
	statefile "github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/zone"
)

func (s *single) zone(name string) *zone.Zone { return resource.ZoneNamed(s.zones, name) }

// restoreZones fills the zones from their state files, and makes them the only copy.
func (s *single) restoreZones(controls *controls) error {
	if err := s.claims.Claim(s.cfg); err != nil {
		return err
	}
	start, err := statefile.Begin(s.cfg, s.zone, controls.heldPIDFile(), s.link.Log)
	if err != nil {
		return err
	}
	s.restored = start.Restored
	return start.Consume()
}

// saveZones writes the state files, unless the worker has left something running. A master kills
// such a worker first. One process cannot, and the file would miss what was deleted after it.
func (s *single) saveZones(controls *controls) (failures []error) {
	controls.hangUp() // so that a verb which writes from now on does not report success
	if !s.link.Finished.Load() {
		return statefile.NoneSaved(s.cfg, s.zone, errors.New("handlers or timers may still be running"))
	}
	return s.claims.Stop(s.cfg, s.zone, controls.heldPIDFile(), s.link.Log)
}
