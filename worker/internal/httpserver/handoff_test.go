package httpserver

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
)

// An idlePeer is a worker with a listener and no connections, beside another that has many.
type idlePeer struct {
	*Handoff
	pool   *Pool
	socket *Listener
	busy   *Balance
}

func newIdlePeer(t *testing.T) *idlePeer {
	bound, err := resource.Listen(config.Listen{Network: "tcp4", Address: "127.0.0.1:0"})
	must.OK(t, err)
	defer bound.Close()
	l, err := NewListener(bound, false)
	must.OK(t, err)
	words := make([]atomic.Uint64, 2)
	p := &idlePeer{NewHandoff(l.Addr()), NewPool(1, &Balance{words: words}), l, &Balance{words: words, slot: 1}}
	p.busy.publish(100)
	p.pool.count(0) // as its HTTP server would
	t.Cleanup(func() { p.Close() })
	return p
}

func (p *idlePeer) start() {
	p.Start(Config{Pool: p.pool})
	p.Serve(p.socket)
}

// isLeftConnections reports whether the busy worker would leave a connection to this one.
func (p *idlePeer) isLeftConnections() bool {
	return (&turn{Balance: p.busy, seen: make([]uint64, 2), yields: make([]int, 2)}).yield()
}

func TestOtherWorkersLeaveNothingToAnAppThatDoesNotAccept(t *testing.T) {
	p := newIdlePeer(t)
	p.start()
	must.Eventually(t, "the worker to count as absent", func() bool { return !p.isLeftConnections() })
	failed := make(chan error)
	go func() { failed <- must.Err(p.Accept()) }()
	must.Eventually(t, "the worker to count again", p.isLeftConnections)
	must.OK(t, p.Close())
	must.Is(t, must.Receive(t, failed), net.ErrClosed)
	must.Equal(t, p.isLeftConnections(), false)
}

func TestOtherWorkersLeaveNothingToAnAppThatClosedItsListenerInSetup(t *testing.T) {
	p := newIdlePeer(t)
	must.Equal(t, p.isLeftConnections(), true)
	must.OK(t, p.Close())
	p.start()
	must.Equal(t, p.isLeftConnections(), false)
}
