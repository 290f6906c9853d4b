//go:build linux && !prong_portable

package master

import (
	"fmt"

	"github.com/prong/prong/internal/config"
)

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
