package cluster

import (
	"fmt"

	"github.com/prong/prong/internal/zone"
)

// refusals count each cache's writes that the backlog refused, as it does while a
// paused process holds its lock. The other hosts are owed a purge for them.
//
// A count must outlive the writer and take no lock, so it is the epoch of an
// empty space in the backlog's zone.
type refusals struct {
	zone   *zone.Zone
	spaces map[string]zone.Space // by cache
}

func openRefusals(backlog *zone.Zone, caches []Cache) (refusals, error) {
	r := refusals{zone: backlog, spaces: map[string]zone.Space{}}
	for _, c := range caches {
		space, err := r.zone.Space(c.Name)
		if err != nil {
			return r, fmt.Errorf("cache %q: naming it in the backlog: %w", c.Name, err)
		}
		r.spaces[c.Name] = space
	}
	return r, nil
}

func (r refusals) add(cache string) error { return r.zone.Purge(r.spaces[cache]) }

// since returns the counts that differ from earlier ones.
func (r refusals) since(earlier map[string]uint32) map[string]uint32 {
	changed := map[string]uint32{}
	for cache, space := range r.spaces {
		if n := r.zone.Epoch(space) - 1; n != earlier[cache] { // epochs start at 1
			changed[cache] = n
		}
	}
	return changed
}
