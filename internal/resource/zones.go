package resource

import "github.com/prong/prong/internal/zone"

// ZoneNamed returns the zone of that name, or nil.
func ZoneNamed(zones []*zone.Zone, name string) *zone.Zone {
	for _, z := range zones {
		if z.Name() == name {
			return z
		}
	}
	return nil
}
