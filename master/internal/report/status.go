package report

import (
	"sync"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/redisurl"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource"
)

// Complete adds to a status what the serving conf names, what its zones got from their state files, and the
// figures of the zones and the workers. It may wait for a zone that a paused worker holds.
func Complete(s *metrics.Status, cfg *config.Config, zones resource.Zones, restored map[string]metrics.StateStatus, ledger *metrics.Ledger) {
	for _, l := range cfg.Listeners() {
		s.Listeners = append(s.Listeners, listenURL(l))
	}
	for _, c := range cfg.Caches {
		s.Caches = append(s.Caches, metrics.CacheStatus{Name: c.Name, Zone: c.Zone})
	}
	stateFiles := map[string]*metrics.StateStatus{}
	for _, z := range cfg.Zones {
		if status := restored[z.Name]; z.State != "" {
			status.Path, stateFiles[z.Name] = z.State, &status
		}
	}
	s.Zones = make([]metrics.ZoneStatus, len(zones))
	var wg sync.WaitGroup
	for i, z := range zones {
		wg.Go(func() { s.Zones[i] = readZone(z, stateFiles[z.Name()]) })
	}
	wg.Wait()
	if cfg.Cluster != nil {
		s.Cluster = &metrics.ClusterStatus{Name: cfg.Cluster.Name}
		if u, err := redisurl.Parse(cfg.Cluster.URL); err == nil {
			s.Cluster.URL = u.String()
		}
		readCluster(s.Cluster, zones.Named(config.RelayZone), zones.Named(config.BacklogZone))
		if !s.Cluster.Connected && s.Health.State == metrics.Serving {
			s.Health.State = metrics.Degraded
		}
	}
	ledger.Fill(s)
}
