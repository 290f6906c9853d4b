package cacheopt

import (
	"fmt"
	"sync"

	"github.com/prong/prong/internal/zone"
)

// clusterZones has an entry for each zone handle of a worker under `cluster`, since mlcache.New is given
// nothing else of that worker. The entry says of each cache block's name whether hosts share that cache.
var clusterZones sync.Map

var errOutsideCluster = fmt.Errorf(`%w: the writes of a cache from mlcache.New would not reach the other hosts of the "cluster": `+
	`declare a "cache" block and open it with worker.Cache ("cluster off;" in the block keeps it to its host)`, zone.ErrInvalid)

// MarkClusterZone has CheckCluster guard z. isShared has the conf's cache blocks.
func MarkClusterZone(z *zone.Zone, isShared map[string]bool) { clusterZones.Store(z, isShared) }

// UnmarkClusterZone forgets z, whose worker has ended.
func UnmarkClusterZone(z *zone.Zone) { clusterZones.Delete(z) }

// CheckCluster refuses a cache that lies in a zone of a worker under `cluster`, and would keep its writes
// from the other hosts without the app having asked for that.
func (c *Config) CheckCluster(name string, z *zone.Zone, hasOwnBus bool) error {
	found, _ := clusterZones.Load(z)
	blocks, isMarked := found.(map[string]bool)
	if !isMarked || c.IsInCluster {
		return nil
	}
	if isShared, isDeclared := blocks[name]; isShared || !isDeclared && !hasOwnBus {
		return errOutsideCluster
	}
	return nil
}
