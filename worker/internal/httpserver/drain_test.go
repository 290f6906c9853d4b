package httpserver_test

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// gate holds the first request in its handler until the test lets it go.
type gate struct{ entered, release chan struct{} }

func newGate() gate { return gate{make(chan struct{}), make(chan struct{})} }

func (g gate) handle(ctx *fasthttp.RequestCtx) {
	if string(ctx.PostBody()) == "0" {
		close(g.entered)
		<-g.release
	}
	if ctx.Err() != nil {
		ctx.SetStatusCode(fasthttp.StatusServiceUnavailable)
	}
	echo(ctx)
}

func TestARequestInFlightEndsWithALiveContextAndIsTheLast(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		g := newGate()
		r := serve(t, g.handle, way)
		c := r.dial().send(post("0"))
		<-g.entered
		r.Drain()
		close(g.release)
		if !c.expect(200).last {
			t.Error("the answer did not say that it is the last")
		}
		c.expectEOF()
	})
}

func TestDrainingAnswersAWholePipeline(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		g := newGate()
		r := serve(t, g.handle, way)
		// Some requests are in fasthttp's buffer, and more than fit there come later.
		bodies := []string{"0", "1", "2"}
		c := r.dial().send(post("0") + post("1") + post("2"))
		<-g.entered
		r.Drain()
		later := ""
		for i := range 40 {
			bodies = append(bodies, strconv.Itoa(i)+strings.Repeat("x", 1000))
			later += post(bodies[len(bodies)-1])
		}
		c.send(later)
		close(g.release)
		for i, body := range bodies {
			if got := c.expect(200); got.body != body || got.last != (i == len(bodies)-1) {
				t.Fatalf("answer %d: %.10q, last: %v", i, got.body, got.last)
			}
		}
		c.expectEOF()
	})
}

func TestDrainingEndsAConnectionWithItsLastChunkedRequest(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		for _, body := range []string{"", "x", strings.Repeat("x", 16), strings.Repeat("x", 5000)} {
			g := newGate()
			r := serve(t, g.handle, way)
			last := chunked(body)
			if body == "" {
				last = strings.TrimSuffix(last, "0\r\n\r\n") // an empty chunk is the end already
			}
			c := r.dial().send(chunked("0") + last)
			<-g.entered
			r.Drain()
			close(g.release)
			if first, second := c.expect(200), c.expect(200); first.last || !second.last || second.body != body {
				t.Errorf("a body of %d bytes: the answers were the last: %v, %v", len(body), first.last, second.last)
			}
		}
	})
}

func TestALineEndAfterABodyIsNoStartOfARequest(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		g := newGate()
		r := serve(t, g.handle, way, quickTick)
		silent := r.dial()
		for _, body := range []string{"one", "two"} {
			must.Equal(t, silent.send(post(body)+"\r\n").expect(200).body, body)
		}
		busy := r.dial().send(post("0") + "\r\n")
		<-g.entered
		r.Drain()
		close(g.release)
		must.Equal(t, busy.expect(200).last, true)
		silent.expectEOF()
	})
}

func TestConnectionsThatSpokeLatelyGetOneMoreAnswer(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way)
		used, unused, halfway := r.dial(), r.dial(), r.dial().send("POST / HT")
		used.send(chunked("x")).expect(200)
		must.Eventually(t, "three connections", func() bool { open, _ := r.Counts(); return open == 3 })
		r.Drain()
		used.send(post("x"))
		unused.send(post("x"))
		halfway.send(strings.TrimPrefix(post("x"), "POST / HT"))
		for _, c := range []*client{used, unused, halfway} {
			if !c.expect(200).last {
				t.Error("the answer did not say that it is the last")
			}
		}
	})
}

func TestDrainingClosesOnlyThoseSilentForTheMinimum(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way, quickTick)
		parked := r.dial()
		parked.send(get("/")).expect(200)
		r.awaitCounts(1, 1)
		start := time.Now()
		silent, recent := r.dialRaw(), r.dial()
		recent.send(get("/")).expect(200)
		r.Drain()
		recent.expectEOF()
		notBefore(t, start, short)
		silent.expectEOF()
		parked.expectEOF()
		r.awaitDrained()
	})
}

func TestAClientThatNeverPausesGetsALastAnswer(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, func(cfg *Config) { cfg.Limits.KeepaliveMinTimeout = 4 * short })
	c := r.dial()
	c.send(get("/")).expect(200)
	r.Drain()
	// The server cannot tell a second chunk from the start of another request.
	twoChunks := strings.Replace(chunked("x"), "\r\n0\r\n", "\r\n1\r\ny\r\n0\r\n", 1)
	for !c.send(twoChunks).expect(200).last {
		time.Sleep(10 * time.Millisecond)
	}
	c.expectEOF()
}

func TestQueuedConnectionsAreLeftToTheNextServer(t *testing.T) {
	socket := bind(t)
	old := serveOn(t, socket, func(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("old") })
	old.Drain()
	c := old.dial().send(get("/"))
	serveOn(t, socket, func(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("new") })
	if got := c.expect(200); got.body != "new" {
		t.Errorf("the %s server answered", got.body)
	}
	c.Close()
}

func TestWaitCutsWhatOutlastsIt(t *testing.T) {
	g := newGate()
	r := serve(t, g.handle)
	c := r.dial().send(post("0"))
	<-g.entered
	r.Drain()
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if cut := r.Wait(ctx); cut != 1 {
		t.Errorf("cut %d connections", cut)
	}
	c.expectEOF()
	close(g.release)
}
