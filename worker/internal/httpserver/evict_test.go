package httpserver_test

import (
	"io"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func TestAFullWorkerGivesUpEveryKindOfStalledClientAndGoesOnEvicting(t *testing.T) {
	t.Parallel()
	for name, stall := range map[string]func(r *rig){
		"idle HTTP/2":          func(r *rig) { r.dialFrames(mostRoom).get(1, "/").answer(1) },
		"HTTP/2 head":          func(r *rig) { r.dialFrames(mostRoom).write(kindHeaders, 0, 1, headOf("GET", "/")) },
		"HTTP/2 upload":        func(r *rig) { r.dialFrames(mostRoom).beginPost(1).beginPost(3).write(kindData, 0, 1, []byte("x")) },
		"HTTP/2 with no room":  func(r *rig) { r.dialFrames(0).get(1, "/endless").get(3, "/1") },
		"HTTP/2 reads nothing": func(r *rig) { r.dialFrames(mostRoom).get(1, "/endless") },
		"HTTP/1 upload":        func(r *rig) { r.dial().send(postHead(2) + "x") },
		"HTTP/1 reads nothing": func(r *rig) { r.dial().send(get("/endless")) },
	} {
		t.Run(name, func(t *testing.T) {
			eitherHandler(t, func(t *testing.T, way func(*Config), _ chan struct{}) {
				r := serve(t, nil, way, quickTick, func(cfg *Config) { cfg.Pool = httpserver.NewPool(1, nil) })
				start := time.Now()
				stall(r)
				r.dial().send(get("/")).expect(200)
				notBefore(t, start, short)
				r.dial().send(get("/")).expect(200)
			})
		})
	}
}

func TestAFullWorkerSparesAnHTTP2ConnectionWhoseHandlerIsAtWork(t *testing.T) {
	eitherHandler(t, func(t *testing.T, way func(*Config), release chan struct{}) {
		r := serve(t, nil, way, quickTick, func(cfg *Config) { cfg.Pool = httpserver.NewPool(1, nil) })
		c := r.dialFrames(mostRoom).get(1, "/held").beginPost(3)
		next := r.dial().send(get("/"))
		time.Sleep(3 * short)
		close(release)
		must.Equal(t, c.answer(1), "0")
		next.expect(200)
	})
}

func TestAFullWorkerSparesAClientThatGoesOnReading(t *testing.T) {
	t.Parallel()
	r := serve(t, nil, sizesAndLengths("buffered", nil), func(cfg *Config) {
		cfg.Pool, cfg.Limits.KeepaliveMinTimeout = httpserver.NewPool(1, nil), 3*short
	})
	c := r.dial().send(get("/endless"))
	next := r.dial().send(get("/"))
	for range 60 {
		must.OK(t, must.Err(io.CopyN(io.Discard, c.in, 512<<10)))
		time.Sleep(short / 10)
	}
	c.Close()
	next.expect(200)
}

func TestAWorkerThatWasFullKeepsNoClosedConnection(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, quickTick, func(cfg *Config) { cfg.Pool = httpserver.NewPool(2, nil) })
	clients := []*client{r.dial(), r.dial(), r.dial()}
	clients[2].send(get("/")).expect(200)
	for _, c := range clients {
		c.Close()
	}
	must.Eventually(t, "the candidates to be forgotten", func() bool { return r.cfg.Pool.Candidates() == 0 })
}
