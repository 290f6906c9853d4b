package state

import (
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Zones gives the conf's zone of that name, and nil for "".
type Zones func(name string) *zone.Zone

// label is what a state file holds beside the entries, as JSON. Fields may be added, but none
// named "untagged", which a stored file may have.
type label struct {
	Zone string `json:"zone"`
	Stop string `json:"stop"` // random, and the same in all the files of one stop
	// Every file of the stop has the bookmark, so that any of them can be restored without the others.
	Cluster *cluster.Bookmark `json:"cluster,omitempty"`
}

// kept returns the zones that have a state file.
func kept(cfg *config.Config) (zones []config.Zone) {
	for _, z := range cfg.Zones {
		if z.State != "" {
			zones = append(zones, z)
		}
	}
	return zones
}

func (zones Zones) caches(cfg *config.Config) (caches []l2.Cache) {
	for _, c := range cfg.Caches {
		caches = append(caches, c.In(zones))
	}
	return caches
}

func (zones Zones) cluster(cfg *config.Config) cluster.Config {
	c := cluster.Config{Backlog: zones(config.BacklogZone), Relay: zones(config.RelayZone)}
	for _, block := range cfg.Caches {
		if block.InCluster {
			c.Caches = append(c.Caches, block.In(zones))
		}
	}
	return c
}
