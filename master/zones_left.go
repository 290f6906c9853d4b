//go:build linux && !prong_portable

package master

import (
	"fmt"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/internal/zone"
)

// A leftZone is one of the app's zones that the next generation does not take over, since it has been
// resized, renamed or removed. The caches in it can load their entries again. The dictionary's entries and
// the locks would be lost, so the change is refused unless there are none at its beginning and at its
// commit. From then on the zone takes none: see seal.go in package zone.
type leftZone struct {
	config.Zone
	core    *zone.Zone
	newSize int64 // 0 if the next conf has no zone of this name
}

func (g *generation) zonesLeftBy(next *generation) (left []leftZone) {
	if g == nil {
		return nil
	}
	for _, z := range g.cfg.Zones {
		if size := next.zoneSize(z.Name); size != z.Size && !config.IsBuiltin(z.Name) {
			left = append(left, leftZone{z, g.zone(z.Name), size})
		}
	}
	return left
}

// checkZonesLeftBy refuses a change that would lose entries or locks. g may be nil.
func (g *generation) checkZonesLeftBy(next *generation) error {
	for _, z := range g.zonesLeftBy(next) {
		if err := z.checkVacant(); err != nil {
			return err
		}
	}
	return nil
}

func (z leftZone) checkVacant() error {
	isVacant, err := z.core.WatchVacancy()
	if err != nil {
		return fmt.Errorf("zone %q: %w", z.Name, err)
	}
	if !isVacant {
		return z.refusal()
	}
	return nil
}

// sealZonesLeftBy is checkZonesLeftBy again, at the commit. Unless it fails, the change must go ahead.
func (g *generation) sealZonesLeftBy(next *generation) error {
	left := g.zonesLeftBy(next)
	for _, z := range left { // first, so that hardly ever a write meets a seal that is then taken back
		if z.core.IsStillVacant() {
			continue
		}
		if err := z.checkVacant(); err != nil { // what was stored meanwhile may be gone again
			return err
		}
	}
	for i, z := range left {
		if !z.core.Seal() {
			for _, sealed := range left[:i] {
				sealed.core.Unseal()
			}
			return z.refusal()
		}
	}
	return nil
}

func (z leftZone) refusal() error {
	if z.newSize == 0 {
		return fmt.Errorf("zone %q is not in the new conf, and the app's limits, entries or locks in it would be lost: "+
			"keep the zone under that name, or restart to give them up", z.Name)
	}
	cure := "restart instead, and its state= file carries the entries over"
	if z.State == "" {
		cure = "reload with state=PATH at the old size and then restart with the new, which carries the entries over"
	}
	return fmt.Errorf("zone %q would change size from %s to %s, and the app's limits, entries or locks in it would be lost: %s",
		z.Name, syntax.FormatSize(z.Size), syntax.FormatSize(z.newSize), cure)
}
