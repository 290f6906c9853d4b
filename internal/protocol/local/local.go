package local

import (
	"sync/atomic"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// Link is the worker's connection to the master's half. In the place of a [workermsg.Spec] it has
// the things themselves, which stay the master's to close.
type Link struct {
	Conf  *config.Config
	Zones resource.Zones
	Board *metrics.Board
	resource.Logs
	TLS     map[string]*workermsg.TLS    // by server
	Sockets map[string]resource.Listener // by address, as the conf writes it

	Orders  chan workermsg.Message // to the worker
	Reports chan workermsg.Message // from the worker

	// Finished is set by a worker that has ended with no request, timer or exit hook still running.
	Finished atomic.Bool
}
