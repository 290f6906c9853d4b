package httpserver

import (
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
)

func TestOtherWorkersLeaveNothingToAnAppThatDoesNotAccept(t *testing.T) {
	bound, err := resource.Listen(config.Listen{Network: "tcp4", Address: "127.0.0.1:0"})
	must.OK(t, err)
	defer bound.Close()
	l, err := NewListener(bound, false)
	must.OK(t, err)
	balance := &Balance{words: make([]atomic.Uint64, 2)}
	hasLoad := func() bool { return uint32(balance.words[0].Load()) != 0 }

	h := NewHandoff(l.Addr())
	h.Start(Config{Pool: NewPool(1, balance)})
	h.Serve(l)
	must.Eventually(t, "the worker to count as absent", func() bool { return !hasLoad() })
	failed := make(chan error)
	go func() { failed <- must.Err(h.Accept()) }()
	must.Eventually(t, "the worker to count again", hasLoad)
	must.OK(t, h.Close())
	must.Equal(t, must.Receive(t, failed) != nil, true)
	must.Equal(t, hasLoad(), false)
}
