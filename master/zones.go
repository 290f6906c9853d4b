//go:build linux && !prong_portable

package master

import (
	"fmt"
	"slices"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/zone"
)

// purgeRetry is the pause before a purge that failed is tried again.
const purgeRetry = time.Second

// zone returns g's zone of that name, or nil. g may be nil.
func (g *generation) zone(name string) *zone.Zone {
	if g == nil {
		return nil
	}
	return g.zones.Named(name)
}

// allocate gives the change's generation its zones, and then moves the change on.
// Making a zone takes time in proportion to its size, a second for tens of
// gigabytes, so another goroutine does it while the loop goes on supervising.
// At the start, that goroutine also restores them from their state files.
func (m *master) allocate(c *change) {
	c.phase = allocating
	if err := m.stateFiles.claims.Claim(c.next.cfg); err != nil {
		m.abandon(c, err)
		return
	}
	// The goroutine fills a generation of its own, since the loop may release
	// c.next at any time. Of old it reads only what never changes.
	made, old := &generation{number: c.next.number, cfg: c.next.cfg}, m.current
	earlier := slices.DeleteFunc(slices.Clone(m.generations), func(g *generation) bool { return g == c.next })
	log := m.log
	go func() {
		notices, err := made.openZones(old)
		var announced bool
		if err == nil && old != nil {
			var moves []string
			announced, moves, err = made.arrive(old, earlier)
			notices = append(notices, moves...)
		}
		var start *state.Start
		if err == nil && old == nil {
			start, err = state.Begin(made.cfg, made.zone, made.cfg.PID, log)
		}
		m.post(func() {
			if announced {
				m.history.Announced = made.number
			}
			if c.phase != allocating { // a stop has called it off
				made.closeZones(m.generations)
				return
			}
			c.next.zones, c.notices, c.phase = made.zones, append(c.notices, notices...), launching
			if err == nil && c.first {
				if err = start.Consume(); err == nil {
					m.stateFiles.first, m.history.Restored = c.next, start.Restored
				}
			}
			if err == nil && c.upgrade {
				err = m.startTrial(c)
			}
			if err != nil {
				m.abandon(c, err)
			}
		})
	}()
}

// openZones gives g each zone of old that has kept its name and size, and makes
// the rest.
func (g *generation) openZones(old *generation) (notices []string, err error) {
	if err := old.checkZonesLeftBy(g); err != nil {
		return nil, err
	}
	var kept resource.Zones
	for _, want := range g.cfg.Zones {
		if had := old.zoneSize(want.Name); had == want.Size {
			kept = append(kept, old.zone(want.Name))
		} else if had != 0 {
			notices = append(notices, fmt.Sprintf("zone %q changed size from %s to %s and starts empty",
				want.Name, syntax.FormatSize(had), syntax.FormatSize(want.Size)))
		}
	}
	if g.zones, err = resource.OpenZones(g.cfg, kept); err != nil {
		return nil, err
	}
	for _, want := range g.cfg.Zones {
		if !want.HugePages {
			continue
		}
		if err := g.zone(want.Name).UseHugePages(); err != nil {
			notices = append(notices, fmt.Sprintf("zone %q did not get all its huge pages, and works without: %v", want.Name, err))
		}
	}
	return notices, nil
}

// zoneSize is as the conf gave it, or 0. g may be nil.
func (g *generation) zoneSize(name string) int64 {
	if g != nil {
		for _, z := range g.cfg.Zones {
			if z.Name == name {
				return z.Size
			}
		}
	}
	return 0
}

// closeZones closes those of g's zones that none of the others has.
func (g *generation) closeZones(others []*generation) {
	for _, z := range g.zones {
		if !slices.ContainsFunc(others, func(o *generation) bool { return slices.Contains(o.zones, z) }) {
			go z.Close() // somebody may be reading its figures, and waiting for a paused worker
		}
	}
}

// movedCaches returns the caches that later generations keep in other zones than
// g does, if g is untold. They have not seen what its workers wrote or deleted while draining.
func (g *generation) movedCaches(all []*generation) (moved []l2.Cache) {
	if !g.untold {
		return nil
	}
	for _, later := range all {
		// One that has no zones yet has no workers either, and so has missed nothing.
		if later.number <= g.number || later.abandoned || later.zones == nil {
			continue
		}
		for _, c := range later.cfg.Caches {
			was, ok := g.cfg.Cache(c.Name)
			if now := c.In(later.zone); ok && now != was.In(g.zone) && !slices.Contains(moved, now) {
				moved = append(moved, now)
			}
		}
	}
	return moved
}

// purge empties the caches and then lets g go. It works on another goroutine,
// since a zone may wait for a paused worker. Until it has succeeded g stays on
// the list, so a master that takes over meanwhile purges in its turn.
func (m *master) purge(g *generation, caches []l2.Cache) {
	g.purging = true
	go func() {
		err := purgeCaches(caches)
		m.post(func() {
			g.purging = false
			if err != nil {
				m.log.Error("cannot purge a cache whose zones changed; trying again", "error", err)
				g.retryPurge = m.after(purgeRetry)
				return
			}
			for _, c := range caches {
				m.log.Info("purged a cache whose zones changed", "cache", c.Name)
			}
			m.release(g)
		})
	}()
}

func purgeCaches(caches []l2.Cache) error {
	for _, c := range caches {
		store, err := c.Open()
		if err == nil {
			err = store.Purge()
		}
		if err != nil {
			return fmt.Errorf("cache %q: %w", c.Name, err)
		}
	}
	return nil
}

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

// applyEvict makes each of g's zones evict or keep its dictionary, as g's conf says. It belongs to the
// commit, since a reload that fails must not have cost a key.
func (g *generation) applyEvict() (notices []string) {
	for _, want := range g.cfg.Zones {
		if g.evictsUnasked(want) {
			notices = append(notices, fmt.Sprintf(`zone %q has no "evict", so it stops evicting its dictionary's keys, and refuses writes when it is full`, want.Name))
		}
		g.zone(want.Name).SetEvicts(want.Evict)
	}
	return notices
}

// stillEvicting is for a master that has taken over. A zone may evict although the handover's conf
// has no "evict", if that master did not know the word, and may be full. So they stay as they are until a reload.
func (g *generation) stillEvicting() (notices []string) {
	for _, want := range g.cfg.Zones {
		if g.evictsUnasked(want) {
			notices = append(notices, fmt.Sprintf(`zone %q evicts its dictionary's keys until the next reload; add "evict" before that if it should go on`, want.Name))
		}
	}
	return notices
}

func (g *generation) evictsUnasked(want config.Zone) bool {
	return !want.Evict && !config.IsBuiltin(want.Name) && g.zone(want.Name).Evicts()
}
