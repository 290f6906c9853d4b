//go:build linux && !prong_portable

package master

import (
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
)

// purgeOtherHostsFor has the other hosts purge the caches that have joined the cluster since g, whose last
// worker has exited. They were told nothing of what g's workers wrote while draining.
func (m *master) purgeOtherHostsFor(g *generation) {
	backlog, log := m.current.zone(config.BacklogZone), m.log
	if backlog == nil || g.abandoned {
		return
	}
	for _, c := range m.current.cfg.Caches {
		if was, ok := g.cfg.Cache(c.Name); !ok || was.InCluster || !c.InCluster {
			continue
		}
		// Not l2.QueuedFirst, so that with `remote on` the relay purges this host too: it may have fetched old copies.
		purge := l2.Event{Purge: true, Zone: m.current.zone(c.Zone).ID()}
		go func() { // the backlog may wait for a paused worker
			if err := cluster.Record(backlog, c.Name, purge); err != nil {
				log.Error("cluster: cannot have the other hosts purge a cache that has joined", "cache", c.Name, "error", err)
			}
		}()
	}
}
