//go:build linux && !prong_portable

package master

import (
	"errors"
	"os"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/master/internal/early"
	"github.com/prong/prong/master/internal/report"
)

// groupSignalLag is how much later than a worker the master may hear of a signal
// that was sent to all of the server's processes. It waits that long before it
// takes a worker's leaving for a fault.
const groupSignalLag = 100 * time.Millisecond

// stopBySignal drains at the first signal, and kills at one that comes clearly later.
func (m *master) stopBySignal(sig os.Signal) {
	if !m.stopping || time.Since(m.stopBegan) >= early.SameStop {
		m.stop(sig.String(), m.stopping)
	}
}

// stopIsNear reports whether the server is stopping, or a signal that says so is
// waiting for the loop.
func (m *master) stopIsNear() bool { return m.stopping || len(m.signals.stop) > 0 }

// stop drains every worker, or kills them if now is set. The loop ends once they
// have been reaped.
func (m *master) stop(cause string, now bool) {
	if m.failure == nil {
		m.log.Info("stopping", "cause", cause, "drain", !now)
	}
	if !m.stopping {
		m.stopping = true
		// Timed from the end: a repeat that waited for this call is no later request.
		defer func() { m.stopBegan = time.Now() }()
		report.ToSystemd(report.StoppingNotice(m.confs()...))
		m.cancelChanges()
		m.rememberMovedCaches()
		// A connection that nobody will accept is better refused than queued. The
		// admin listener stays, to say that the server is going.
		if m.current != nil {
			m.current.closeSockets(resource.Sockets{m.admin.socket})
		}
	}
	for _, p := range m.workers {
		m.drain(p)
		if now {
			p.kill("was stopped without draining")
		}
	}
}

// cleanUp follows the loop. A verb that comes while it saves gets its answer afterwards.
func (m *master) cleanUp() {
	answer, lost := report.Unsaved(m.saveStateFiles(), m.log)
	m.failure = errors.Join(m.failure, lost)
	close(m.done)
	m.admin.close()
	if m.admin.socket != nil {
		m.admin.socket.Close()
	}
	m.runFiles.Close()
	if m.failure == nil {
		m.log.Info("stopped")
	}
	control.Reply(answer, m.stopWaiters...)
}
