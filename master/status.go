//go:build linux && !prong_portable

package master

import (
	"context"
	"os"
	"slices"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/master/internal/report"
)

// status runs on the asker's goroutine, since reading a zone may wait for a
// paused worker.
func (m *master) status(ctx context.Context) (metrics.Status, error) {
	var s metrics.Status
	var zones []*zone.Zone
	var stateFiles map[string]*metrics.StateStatus
	err := m.ask(ctx, func() {
		s, zones = m.outline()
		if m.current != nil {
			stateFiles = report.DescribeStateFiles(m.current.cfg, m.history.Restored)
		}
	})
	if err != nil {
		return s, err
	}
	report.AddFigures(&s, zones, stateFiles, &m.ledger)
	return s, nil
}

// outline returns the part of the status that only the loop knows.
func (m *master) outline() (metrics.Status, []*zone.Zone) {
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
	g := m.current
	if g == nil {
		return s, nil
	}
	s.Generation = int(g.number)
	report.DescribeConf(&s, g.cfg)
	return s, slices.Clone(g.zones)
}

// countServing is the health check.
func (m *master) countServing(ctx context.Context) (n int, err error) {
	err = m.ask(ctx, func() { n = m.health().Healthy })
	return n, err
}
