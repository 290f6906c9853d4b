package resource

import (
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/zone"
)

// Zones are a conf's zones, in its order.
type Zones []*zone.Zone

// OpenZones makes the conf's zones, empty, but for those that are in kept. Even if it fails, it
// returns what it has so far.
func OpenZones(cfg *config.Config, kept Zones) (all Zones, err error) {
	for _, want := range cfg.Zones {
		z := kept.Named(want.Name)
		if z == nil {
			if z, err = want.New(); err != nil {
				return all, err
			}
		}
		all = append(all, z)
	}
	return all, nil
}

// Named returns the zone of that name, or nil.
func (all Zones) Named(name string) *zone.Zone {
	for _, z := range all {
		if z.Name() == name {
			return z
		}
	}
	return nil
}

// ByName returns the zones as a worker keeps them.
func (all Zones) ByName() map[string]*zone.Zone {
	byName := map[string]*zone.Zone{}
	for _, z := range all {
		byName[z.Name()] = z
	}
	return byName
}

// Close closes the zones.
func (all Zones) Close() {
	for _, z := range all {
		z.Close()
	}
}
