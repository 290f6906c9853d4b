package report

import (
	"errors"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/zone"
)

// zoneReadTimeout is how long a status waits for a zone. An operator needs the
// other figures most when a paused writer is holding one.
const zoneReadTimeout = time.Second

var errSlow = errors.New("no answer within " + zoneReadTimeout.String() + ": a process may be paused in a write")

// readZone describes a zone. One that cannot be read in time gets an Error.
func readZone(z *zone.Zone, stateFile *metrics.StateStatus) metrics.ZoneStatus {
	s := metrics.ZoneStatus{Name: z.Name(), Builtin: config.IsBuiltin(z.Name()), Size: z.Size(), State: stateFile}
	stats, err := readInTime(z.Stats)
	if err != nil {
		s.Error = err.Error()
		return s
	}
	s.Used, s.Entries = z.Size()-stats.Free, stats.Entries
	s.Evictions, s.Expirations, s.Recoveries = stats.Evictions, stats.Expirations, stats.Recoveries
	s.Refusals, s.Evicts = stats.Refusals, z.Evicts()
	return s
}

// readInTime gives up on read after zoneReadTimeout. A zone operation ends by itself
// a few seconds later, so the goroutine is not left for long.
func readInTime[T any](read func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	done := make(chan result, 1)
	go func() {
		value, err := read()
		done <- result{value, err}
	}()
	// In steps, so that time for which this process was itself stopped counts as one at most.
	const steps = 10
	for range steps {
		select {
		case r := <-done:
			return r.value, r.err
		case <-time.After(zoneReadTimeout / steps):
		}
	}
	return *new(T), errSlow
}

// readCluster fills in what the relay keeps in its zones.
func readCluster(c *metrics.ClusterStatus, relay, backlog *zone.Zone) {
	s, err := readInTime(func() (cluster.Status, error) { return cluster.ReadStatus(relay, backlog) })
	if err != nil {
		c.Unread, c.Error = true, err.Error()
		return
	}
	c.Connected, c.Error, c.Backlog, c.Lag = s.Connected, s.Error, s.Backlog, s.Lag.Seconds()
	c.Sent, c.Received, c.Purges, c.Malformed = s.Sent, s.Received, s.Purges, s.Malformed
}

// Zones answers the verb that asks for the zones.
func Zones(cfg *config.Config, flags []control.Flag, zones []*zone.Zone, fds *workermsg.FDs) control.Response {
	resp := control.Response{Zones: fds.AddZones(zones), Conf: cfg.Snapshot(), Flags: flags}
	for _, c := range cfg.Caches {
		resp.Caches = append(resp.Caches, control.Cache{
			Name: c.Name, Zone: c.Zone, MissZone: c.MissZone, LockZone: c.LockZone, IPCZone: c.IPCZone, Local: c.Local,
		})
	}
	if cfg.Cluster != nil {
		resp.Cluster = cfg.Cluster.Name
	}
	return resp
}
