package local

import (
	"sync/atomic"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// WorkerMain is a worker's whole life, in a process of its own or in the master's, and returns its
// exit status. Package worker sets it, for package cmd to call. setup is the app's
// func(*worker.Worker) error, a type that cannot be named here without a cycle of imports.
var WorkerMain func(setup any) (status int)

// Program is what package cmd tells master.Run about running as one process, before it calls it.
// It is not among master.Options since those are public, and no app has a use for it.
var Program struct {
	Single bool                // run's flag --single, which overrides the conf
	Worker func() (status int) // calls WorkerMain with the app's setup
}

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

// Messages is [workermsg.Link.Messages].
func (l *Link) Messages() <-chan workermsg.Message { return l.Orders }

// Send is [workermsg.Link.Send].
func (l *Link) Send(m workermsg.Message) error {
	l.Reports <- m
	return nil
}

var offered atomic.Pointer[Link]

// Offer leaves l for the worker that this process runs next.
func Offer(l *Link) { offered.Store(l) }

// Take returns the link that was offered, or nil in a process that a master started.
func Take() *Link { return offered.Swap(nil) }
