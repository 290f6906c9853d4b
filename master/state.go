//go:build linux && !prong_portable

package master

import (
	"slices"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/resource/state"
)

// stateFiles is the master's part in saving and restoring zones; package state has the rules. Only
// the start restores, and the stop saves the zones of the generation that served last. A reload
// or an upgrade changes no more than where those will go.
type stateFiles struct {
	claims state.Files

	first    *generation // the start's, once its zones have taken the place of the files
	followed *generation // the last whose files followStateFiles has seen to
	moved    []string    // caches that have missed writes of the generations which drain at the stop
}

// followStateFiles gives up the claims on state files that neither the serving generation nor the
// coming one names. When a generation first serves, it also sets aside any file at that one's paths.
func (m *master) followStateFiles() {
	g := m.current
	if g == nil {
		return
	}
	if m.change != nil {
		m.stateFiles.claims.ReleaseExcept(g.cfg, m.change.next.cfg)
	} else {
		m.stateFiles.claims.ReleaseExcept(g.cfg)
	}
	if m.stateFiles.followed == g {
		return
	}
	m.stateFiles.followed = g
	// After an upgrade's exec the locks have to be taken again.
	if err := m.stateFiles.claims.Claim(g.cfg); err != nil {
		m.log.Error("cannot claim a state file; the stop will try again", "error", err)
		return
	}
	// A file at a path that a reload has brought is older than the zone, and a crash would leave it.
	for _, z := range g.cfg.Zones {
		if z.State == "" {
			continue
		}
		if err := state.SetAside(z.State, "it is older than the running server", m.log); err != nil {
			m.log.Error("remove this outdated state file", "path", z.State, "error", err)
		}
	}
}

// rememberMovedCaches lists the caches that are still owed a purge: see movedCaches. Once a stop has
// begun, retireGenerations purges nothing, so saveStateFiles does it before it saves them.
func (m *master) rememberMovedCaches() {
	for _, g := range m.generations {
		if g.abandoned {
			continue
		}
		for _, c := range g.movedCaches(m.generations) {
			m.stateFiles.moved = append(m.stateFiles.moved, c.Name)
		}
	}
}

// saveStateFiles comes after the last worker has been reaped, and returns what went wrong. A start
// that failed after it had consumed the files saves them again, so that a bad deploy costs no cache.
func (m *master) saveStateFiles() (failures []error) {
	defer m.stateFiles.claims.ReleaseExcept()
	g := m.current
	if g == nil {
		g = m.stateFiles.first
	}
	if g == nil || !slices.ContainsFunc(g.cfg.Zones, func(z config.Zone) bool { return z.State != "" }) {
		return nil
	}
	var moved []l2.Cache
	for _, c := range g.cfg.Caches {
		if slices.Contains(m.stateFiles.moved, c.Name) {
			moved = append(moved, c.In(g.zone))
		}
	}
	if err := purgeCaches(moved); err != nil {
		return state.NoneSaved(g.cfg, g.zone, err)
	}
	return m.stateFiles.claims.Stop(g.cfg, g.zone, m.runFiles.HeldPIDFile(), m.log)
}
