package report

import (
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/redisurl"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource"
)

// DescribeConf puts in a status what the serving conf names.
func DescribeConf(s *metrics.Status, cfg *config.Config) {
	for _, l := range cfg.Listeners() {
		s.Listeners = append(s.Listeners, listenURL(l))
	}
	for _, c := range cfg.Caches {
		s.Caches = append(s.Caches, metrics.CacheStatus{Name: c.Name, Zone: c.Zone})
	}
	if cfg.Cluster != nil {
		s.Cluster = &metrics.ClusterStatus{Name: cfg.Cluster.Name}
		if u, err := redisurl.Parse(cfg.Cluster.URL); err == nil {
			s.Cluster.URL = u.String()
		}
	}
}

// DescribeStateFiles returns what each zone with a state file got from it at the start, by the zone's name.
func DescribeStateFiles(cfg *config.Config, restored map[string]metrics.StateStatus) map[string]*metrics.StateStatus {
	all := map[string]*metrics.StateStatus{}
	for _, z := range cfg.Zones {
		if z.State != "" {
			status := restored[z.Name]
			status.Path = z.State
			all[z.Name] = &status
		}
	}
	return all
}

// AddFigures completes a status from the zones and the workers' counters. It may wait for a zone
// that a paused worker holds.
func AddFigures(s *metrics.Status, zones resource.Zones, stateFiles map[string]*metrics.StateStatus, ledger *metrics.Ledger) {
	s.Zones = readZones(zones)
	for i, z := range s.Zones {
		s.Zones[i].State = stateFiles[z.Name]
	}
	if s.Cluster != nil {
		readCluster(s.Cluster, zones.Named(config.RelayZone), zones.Named(config.BacklogZone))
		if !s.Cluster.Connected && s.Health.State == metrics.Serving {
			s.Health.State = metrics.Degraded
		}
	}
	ledger.Fill(s)
}
