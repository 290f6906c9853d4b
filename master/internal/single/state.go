package single

import (
	"errors"

	"github.com/prong/prong/internal/resource"
	statefile "github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/zone"
)

func (s *single) zone(name string) *zone.Zone { return resource.ZoneNamed(s.zones, name) }

// restoreZones fills the zones from their state files, and makes them the only copy.
func (s *single) restoreZones(controls *controls) (err error) {
	if err := s.claims.Claim(s.cfg); err != nil {
		return err
	}
	if s.restored, err = statefile.Restore(s.cfg, s.zone, controls.outdatedFiles(), s.link.Log); err != nil {
		return err
	}
	if err := statefile.Consume(s.cfg); err != nil {
		return err
	}
	controls.RecordRun()
	return nil
}

// saveZones writes the state files, unless the worker has left something running. A master kills
// such a worker first. One process cannot, and the file would miss what was deleted after it.
func (s *single) saveZones(controls *controls) (failures []error) {
	controls.hangUp() // so that a verb which writes from now on does not report success
	if !s.link.Finished.Load() {
		return statefile.NoneSaved(s.cfg, s.zone, errors.New("handlers or timers may still be running"))
	}
	controls.RecordSave(func() { failures = s.claims.Save(s.cfg, s.zone, s.link.Log) })
	return failures
}
