//go:build linux && !prong_portable

package master

import (
	"fmt"
	"slices"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/zone"
)

// After a reload that gives a cache other zones, each generation writes to the others' zones as well as to
// its own: see twins.go in package l2. The master's part is to announce the new generation before its
// workers start, and to keep every worker told of the generations that differ from its own.

const (
	tellTimeout = time.Minute            // a worker that is paused finds the message when it goes on
	tellRetry   = 100 * time.Millisecond // for one that is out of descriptors
)

// differsFrom reports whether a cache could lie in other zones in g than in o. The app may open one in any zone.
func (g *generation) differsFrom(o *generation) bool {
	if g.zones == nil || o.zones == nil {
		return false
	}
	isReplaced := func(z *zone.Zone) bool { return o.zone(z.Name()) != nil && o.zone(z.Name()) != z }
	hasMoved := func(c config.Cache) bool {
		theirs, ok := o.cfg.Cache(c.Name)
		return ok && c.In(g.zone) != theirs.In(o.zone)
	}
	return slices.ContainsFunc(g.zones, isReplaced) || slices.ContainsFunc(g.cfg.Caches, hasMoved)
}

// arrive readies the zones of g, which is to follow old, for its workers. live is all earlier generations.
// It reports whether it has announced g, which it may have after an error too.
func (g *generation) arrive(old *generation, live []*generation) (announced bool, notices []string, err error) {
	// A zone that a cache comes to may still have its entries from an earlier time.
	var arriving []*l2.Store
	for _, c := range g.cfg.Caches {
		was, ok := old.cfg.Cache(c.Name)
		if ok && was.Zone == c.Zone {
			continue
		}
		if ok {
			notices = append(notices, fmt.Sprintf("cache %q moved from zone %q to %q and starts empty", c.Name, was.Zone, c.Zone))
		}
		store, err := c.In(g.zone).Open()
		if err != nil {
			return false, nil, fmt.Errorf("cache %q: %w", c.Name, err)
		}
		arriving = append(arriving, store)
	}
	if announced = slices.ContainsFunc(live, g.differsFrom); announced {
		if err := l2.AnnounceGeneration(g.zone(config.JobsZone), g.number); err != nil {
			return false, nil, fmt.Errorf("telling the workers of the new zones: %w", err)
		}
	}
	// Only now, since every later write reaches these zones.
	for _, store := range arriving {
		if err := store.Purge(); err != nil {
			return announced, nil, err
		}
	}
	return announced, notices, nil
}

// othersOf returns the generations that g's workers have to know of.
func (m *master) othersOf(g *generation) (others []*generation) {
	for _, o := range m.generations {
		if o.differsFrom(g) && (!o.abandoned || len(m.workersOf(o)) > 0) {
			others = append(others, o)
		}
	}
	return others
}

// describeOthers is othersOf for a message.
func (m *master) describeOthers(g *generation, fds *workermsg.FDs) workermsg.Others {
	all := workermsg.Others{Announced: m.history.Announced}
	for _, o := range m.othersOf(g) {
		isShared := func(z *zone.Zone) bool { return g.zone(z.Name()) == z }
		other := workermsg.Generation{Zones: fds.AddZones(slices.DeleteFunc(slices.Clone(o.zones), isShared))}
		for _, c := range o.cfg.Caches {
			other.Caches = append(other.Caches, workermsg.CacheZones{Name: c.Name, Values: c.Zone, Misses: c.MissZone, Locks: c.LockZone})
		}
		all.Generations = append(all.Generations, other)
	}
	return all
}

// othersVersion changes whenever describeOthers does.
func (m *master) othersVersion(g *generation) []uint64 {
	version := []uint64{m.history.Announced}
	for _, o := range m.othersOf(g) {
		version = append(version, o.number)
	}
	return version
}

// tellWorkers brings up to date what each worker knows of the other generations.
func (m *master) tellWorkers() {
	for _, p := range m.workers {
		version := m.othersVersion(p.gen)
		if p.awaitsSpec || slices.Equal(p.told, version) || !p.tellAgain.IsZero() && !m.due(p.tellAgain) {
			continue
		}
		p.told = version
		var fds workermsg.FDs
		others := m.describeOthers(p.gen, &fds)
		m.call(p, workermsg.Message{Type: workermsg.Meet, Others: others}, fds, tellTimeout, func(err error) {
			if err != nil {
				p.told, p.tellAgain = nil, m.after(tellRetry)
			}
		})
	}
}
