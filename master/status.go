//go:build linux && !prong_portable

package master

import (
	"cmp"
	"context"
	"os"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/master/internal/report"
)

// status runs on the asker's goroutine, since reading a zone may wait for a
// paused worker. Of a generation it reads only what never changes.
func (m *master) status(ctx context.Context) (s metrics.Status, err error) {
	g := &generation{cfg: new(config.Config)} // until one serves
	var restored map[string]metrics.StateStatus
	err = m.ask(ctx, func() { s, g, restored = m.outline(), cmp.Or(m.current, g), m.history.Restored })
	if err == nil {
		s.Generation = int(g.number)
		report.Complete(&s, g.cfg, g.zones, restored, &m.ledger)
	}
	return s, err
}

// outline returns the part of the status that only the loop knows.
func (m *master) outline() metrics.Status {
	s := metrics.Status{
		PID:            os.Getpid(),
		Build:          m.opts.Version,
		Started:        m.history.Started,
		Stopping:       m.stopping,
		Reloads:        m.history.Reloads,
		FailedReloads:  m.history.FailedReloads,
		WorkerRestarts: m.history.Restarts,
		Health:         m.health(),
	}
	for _, p := range m.workers {
		shown := metrics.Starting
		switch p.stage {
		case serving:
			shown = metrics.Serving
		case draining:
			shown = metrics.Draining
		}
		s.Workers = append(s.Workers, metrics.WorkerStatus{
			ID: p.slot, PID: p.pid, Generation: int(p.gen.number), State: shown, Silent: p.isSilent(),
			Started: p.started, Account: p.account,
		})
	}
	return s
}

// countServing is the health check.
func (m *master) countServing(ctx context.Context) (n int, err error) {
	err = m.ask(ctx, func() { n = m.health().Healthy })
	return n, err
}
