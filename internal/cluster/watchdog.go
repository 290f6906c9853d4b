package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/prong/prong/internal/zone"
)

// freshKey is in the relay's zone, and has its format's version. It gives, in decimal nanoseconds of uptime,
// a time before which nothing in the caches was loaded. A worker that starts during an outage goes on
// from there, rather than purge because it is new.
const freshKey = "fresh.1"

// freshSince returns the time under freshKey, or 0. For a host that has never heard from Redis, the
// first worker's start is such a time.
func (n *Node) freshSince(p place) time.Duration {
	if p.Heard == 0 {
		_ = n.cfg.records().put(freshKey, formatUptime(uptime()), zone.IfAbsent) // a failure costs a purge
	}
	stored, _ := n.cfg.records().get(freshKey)
	return parseUptime(stored)
}

// watch enforces MaxStale, starting from the place p and from freshSince. It runs in every worker and
// asks nothing of the relay, which may be dead or paused. Each cache is watched
// apart, since during a reload the relay may not have them all.
func (n *Node) watch(ctx context.Context, p place, fresh time.Duration) {
	dogs := make(map[string]*watchdog, len(n.caches))
	for name := range n.caches {
		dogs[name] = &watchdog{maxStale: n.cfg.MaxStale, heard: fresh}
	}
	for {
		now := uptime()
		wake, purged := now+n.cfg.block(), 0
		for name, c := range n.caches {
			w := dogs[name]
			if p.Caches[name] == c.zones {
				w.heard = max(w.heard, p.Heard)
			} else if slices.Contains(p.Local, name) {
				w.heard = now
			}
			wake = min(wake, w.next(now))
			if !w.overdue(now) {
				continue
			}
			if err := c.purge(); err != nil {
				n.log.Error("cluster: cannot enforce max_stale", "cache", name, "cause", err)
				continue
			}
			if w.purged < w.heard {
				n.log.Warn("cluster: cut off for max_stale; purging at that interval", "cache", name, "max_stale", w.maxStale)
			}
			w.purged = now
			purged++
		}
		if purged > 0 && purged == len(n.caches) {
			n.tasks.Go(func() { _ = n.cfg.records().put(freshKey, formatUptime(now), zone.Always) }) // see tryLoadPlace
		}
		if !sleep(ctx, wake-uptime()) {
			return
		}
		p = n.tryLoadPlace()
	}
}

// tryLoadPlace returns the place, or the zero place if it cannot be had at once: a relay
// that was paused while saving it holds up readers of the zone for seconds.
func (n *Node) tryLoadPlace() place {
	loaded := make(chan place, 1)
	n.tasks.Go(func() {
		p, _, _ := loadPlace(n.cfg.records())
		loaded <- p
	})
	// Two waits, so that a pause of this worker, which ends one, is not taken for the relay's.
	for range 2 {
		select {
		case p := <-loaded:
			return p
		case <-time.After(25 * time.Millisecond):
		}
	}
	return place{}
}

// A watchdog says when to purge: at each multiple of maxStale after the host
// last heard from Redis. All workers arrive at the same instants without talking,
// so between those the caches still spare the origin.
type watchdog struct {
	maxStale      time.Duration
	heard, purged time.Duration // by uptime
}

func (w *watchdog) next(now time.Duration) time.Duration {
	return now - (now-w.heard)%w.maxStale + w.maxStale
}

func (w *watchdog) overdue(now time.Duration) bool {
	return w.next(now)-w.maxStale > max(w.heard, w.purged)
}
