//go:build !race

package httpserver_test

import (
	"runtime"
	"runtime/debug"
	"sync"
	"testing"

	"github.com/valyala/fasthttp"
)

// A RequestCtx stands here for the buffers, which fasthttp pools in the same way. The race detector has pools drop items.
func TestBurstsOnSeveralThreadsShareTheirBuffers(t *testing.T) {
	const clients, threads, bursts = 100, 4, 20
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(threads))
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	entered := make(chan *fasthttp.RequestCtx)
	var gate sync.RWMutex
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		entered <- ctx
		gate.RLock()
		defer gate.RUnlock()
	})
	var all []*client
	for range clients {
		all = append(all, r.dial())
	}
	made := make(map[*fasthttp.RequestCtx]bool)
	for range bursts {
		gate.Lock()
		for _, c := range all {
			c.send(get("/"))
			made[<-entered] = true
		}
		gate.Unlock()
		for _, c := range all {
			c.expect(200)
		}
		r.awaitCounts(clients, clients)
	}
	if len(made) > clients+clients/4 {
		t.Errorf("%d requests at a time took %d sets of buffers", clients, len(made))
	}
}
