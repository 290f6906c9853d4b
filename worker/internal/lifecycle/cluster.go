package lifecycle

import (
	"context"
	"fmt"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/zone"
)

// joinCluster comes before setup, whose writes must reach other hosts too.
func (r *Runtime) joinCluster() error {
	c, zones := r.env.Conf.Cluster, r.env.Zones
	if c == nil {
		return nil
	}
	r.markClusterZones()
	if r.env.Conf.IsForTest {
		return nil
	}
	cfg := cluster.Config{
		URL: c.URL, Name: c.Name, MaxStale: c.MaxStale, History: c.History,
		CAFile: c.CAFile, CertFile: c.CertFile, KeyFile: c.KeyFile,
		Backlog: zones[config.BacklogZone], Relay: zones[config.RelayZone], Log: r.env.Log,
	}
	for _, block := range r.env.Conf.Caches {
		if block.InCluster {
			cfg.Caches = append(cfg.Caches, block.In(func(name string) *zone.Zone { return zones[name] }))
		} else {
			cfg.Local = append(cfg.Local, block.Name)
		}
		if block.Remote {
			cfg.Remote = append(cfg.Remote, block.Name)
		}
	}
	node, err := r.startNode(cfg)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cluster = node
	return nil
}

func (r *Runtime) startNode(cfg cluster.Config) (*cluster.Node, error) {
	if r.env.verb != nil {
		return cluster.Guest(cfg)
	}
	// A bad file fails a start or a reload, but must not keep a dead worker from being replaced.
	if err := r.once(clusterOnce, func(context.Context) error { return cfg.CheckFiles() }); err != nil {
		return nil, fmt.Errorf("cluster: %w", err)
	}
	if len(cfg.Remote) > 0 && !r.env.Conf.Cluster.IsNamed { // the master that read the conf did not mind
		r.env.Log.Warn(`cluster: "remote on" needs name=NAME in the "cluster" directive; add it before the next start, and name=default keeps the stored copies`)
	}
	return cluster.Start(cfg)
}

// markClusterZones has mlcache.New refuse the caches that would go round the cluster.
func (r *Runtime) markClusterZones() {
	isShared := map[string]bool{}
	for _, block := range r.env.Conf.Caches {
		isShared[block.Name] = block.InCluster
	}
	for _, z := range r.env.Zones {
		cacheopt.MarkClusterZone(z, isShared)
	}
}
