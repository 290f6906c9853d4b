package httpserver_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func TestBodiesAtAndPastTheLimit(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way)
		full := strings.Repeat("x", 1<<20)
		for _, frame := range []func(string) string{post, chunked} {
			if got := r.dial().send(frame(full)).expect(200); got.body != full {
				t.Errorf("%d bytes came back", len(got.body))
			}
			r.dial().send(frame(full + "x")).expect(413)
		}
		r.dial().send(postHead(1 << 50)).expect(413) // on the head alone

		// A client that reads only when it has sent it all must not be reset.
		c := r.dial().send(post(strings.Repeat(full, 16)))
		c.expect(413)
		c.expectEOF()
	})
}

func TestAClientThatAsksFirstIsRefusedBeforeItSends(t *testing.T) {
	r := serve(t, echo)
	ask := func(length int) string {
		return strings.Replace(postHead(length), "\r\n\r\n", "\r\nExpect: 100-continue\r\n\r\n", 1)
	}
	r.dial().send(ask(1<<20 + 1)).expect(413)
	c := r.dial().send(ask(2))
	c.expect(100)
	if got := c.send("ok").expect(200); got.body != "ok" {
		t.Errorf("got %q", got.body)
	}
}

func TestHeadsAtAndPastTheLimit(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way)
		head := func(size int) string {
			const start, end = "GET / HTTP/1.1\r\nHost: test\r\nCookie: ", "\r\n\r\n"
			return start + strings.Repeat("x", size-len(start)-len(end)) + end
		}
		c := r.dial()
		c.send(head(32 << 10)).expect(200)
		c.send(head(32<<10 + 1)).expect(431)
		c.expectEOF()
		r.dial().send(head(1 << 20)).expect(431)
		r.dial().send(get("/" + strings.Repeat("x", 32<<10))).expect(431)
		r.dial().send("nonsense\r\n\r\n").expect(400)
		must.Match(t, r.log.String(), `^([^\n]*past large_client_header_buffers[^\n]*\n)+$`)
	})
}

func TestASilentClientIsClosed(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way, func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = short })
		start := time.Now()
		r.dialRaw().expectEOF()
		notBefore(t, start, short)
	})
}

func TestAStalledHandshakeIsClosed(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, withTLS(true), func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = short })
	r.dialRaw().send("\x16\x03\x01").expectEOF()
}

func TestTricklingDoesNotExtendTheTimeForAHead(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		const limit = 4 * short
		r := serve(t, echo, way, func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = limit })
		c := r.dial()
		c.send(get("/")).expect(200)
		start := time.Now()
		c.send(get("/") + "GET / HTTP/1.1\r\nSlow: ").expect(200)
		go func() {
			for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
				_, err = io.WriteString(c, "x")
			}
		}()
		c.expect(408)
		notBefore(t, start, limit)
	})
}

func TestABodyMayBeSlowButMayNotStop(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		const limit = 8 * short // three handshakes must fit in it, on a busy machine too
		r := serve(t, echo, way, func(cfg *Config) {
			cfg.Limits.ClientHeaderTimeout, cfg.Limits.ClientBodyTimeout = limit, limit
		})
		start := time.Now()
		stopped := r.dial().send(postHead(2) + "x")
		stoppedChunks := r.dial().send(strings.TrimSuffix(chunked("x"), "0\r\n\r\n"))
		slow := r.dial().send(postHead(30))
		for range 30 {
			time.Sleep(limit / 20)
			slow.send("x")
		}
		slow.expect(200)
		stopped.expect(408)
		stoppedChunks.expect(408)
		notBefore(t, start, limit)
	})
}

func TestKeepAliveEndsAtItsTimeoutAndNoSooner(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, echo, way, func(cfg *Config) { cfg.Limits.KeepaliveTimeout = short })
		start := time.Now()
		c := r.dial()
		c.send(get("/")).expect(200)
		c.expectEOF()
		notBefore(t, start, short)
	})
}

func TestAZeroKeepAliveTimeoutTurnsItOff(t *testing.T) {
	c := serve(t, echo, func(cfg *Config) { cfg.Limits.KeepaliveTimeout = 0 }).dial()
	if !c.send(get("/")).expect(200).last {
		t.Error("the answer did not say that it is the last")
	}
	c.expectEOF()
}

func TestAParkedConnectionGoesOn(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, echo, transport, quickTick)
		c := r.dial()
		for _, body := range []string{"one", "two", "three"} {
			if got := c.send(post(body)).expect(200); got.body != body {
				t.Errorf("got %q, want %q", got.body, body)
			}
			r.awaitCounts(1, 1)
		}
	})
}

func TestNoTimeoutCutsASlowHandler(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, func(*fasthttp.RequestCtx) { time.Sleep(2 * short) }, way, func(cfg *Config) {
			cfg.Limits.ClientBodyTimeout, cfg.Limits.SendTimeout, cfg.Limits.KeepaliveTimeout = short, short, short
		})
		c := r.dial().send(get("/") + get("/"))
		c.expect(200)
		c.expect(200)
	})
}

func TestAReaderMayBeSlowButMayNotStop(t *testing.T) {
	const limit = 4 * short
	big := make([]byte, 12<<20)
	for i := range big {
		big[i] = byte(i % 251)
	}
	path := filepath.Join(t.TempDir(), "big")
	if err := os.WriteFile(path, big, 0o600); err != nil {
		t.Fatal(err)
	}
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if f, err := os.Open(path); string(ctx.Path()) == "/file" && err == nil {
				ctx.SetBodyStream(f, len(big))
			} else {
				f.Close()
				ctx.Response.SetBodyRaw(big)
			}
		}, transport, quickTick, func(cfg *Config) { cfg.Limits.SendTimeout = limit })
		var slow []*client
		for _, target := range []string{"/file", "/memory"} {
			r.dial().send(get(target)) // and never reads
			c := r.dial().send(get(target))
			c.in.Reset(&dawdler{r: c.Conn, pause: limit / 4})
			slow = append(slow, c)
		}
		done := make(chan []byte)
		for _, c := range slow {
			go func() {
				var resp fasthttp.Response
				if err := resp.Read(c.in); err != nil {
					t.Error(err)
				}
				c.Close()
				done <- resp.Body()
			}()
		}
		for range slow {
			if body := <-done; !bytes.Equal(body, big) {
				t.Errorf("a slow reader got %d bytes, or the wrong ones", len(body))
			}
		}
		r.awaitCounts(0, 0)
	})
}

// A dawdler pauses after every 2 MiB.
type dawdler struct {
	r     io.Reader
	pause time.Duration
	n     int
}

func (d *dawdler) Read(p []byte) (int, error) {
	if d.n >= 2<<20 {
		d.n = 0
		time.Sleep(d.pause)
	}
	n, err := d.r.Read(p[:min(len(p), 1<<20)])
	d.n += n
	return n, err
}

func TestPastWorkerConnectionsClientsWaitInTheQueue(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, func(cfg *Config) { cfg.Pool = httpserver.NewPool(3, nil) })
	var held []net.Conn
	for range 3 {
		c := r.dial()
		c.send(get("/")).expect(200)
		held = append(held, c)
	}
	extra := r.dial().send(get("/"))
	must.Eventually(t, "the limit in the log", func() bool { return strings.Contains(r.log.String(), "worker_connections") })
	if open, _ := r.Counts(); open != 3 {
		t.Errorf("%d connections", open)
	}
	held[0].Close()
	extra.expect(200)
}

func TestAFullWorkerGivesUpWhoeverKeptItWaitingLongest(t *testing.T) {
	t.Parallel()
	g := newGate()
	r := serve(t, g.handle, quickTick, func(cfg *Config) { cfg.Pool = httpserver.NewPool(4, nil) })
	busy := r.dial().send(post("0"))
	<-g.entered
	start := time.Now()
	idle := r.dial()
	idle.send(get("/")).expect(200)
	r.awaitCounts(2, 1)
	inHead := r.dial().send("GET / HT")
	r.awaitCounts(3, 2)
	inBody := r.dial().send(postHead(1))
	r.awaitCounts(4, 3)

	r.dial().send(get("/")).expect(200)
	notBefore(t, start, short)
	idle.expectEOF()
	for _, slow := range []*client{inHead, inBody} {
		r.dial().send(get("/")).expect(200)
		slow.expect(408)
	}
	close(g.release)
	busy.expect(200)
}

func TestADeclaredLengthCostsNothingUntilTheBytesCome(t *testing.T) {
	r := serve(t, echo, func(cfg *Config) { cfg.Limits.ClientMaxBodySize = 1 << 30 })
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	some := strings.Repeat("x", 10_000)
	for _, request := range []string{postHead(1<<30) + some, strings.Replace(chunked(some), "2710", "40000000", 1)} {
		c := r.dial().send(request)
		if err := c.Conn.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		c.expect(400) // and not the part that came
	}
	runtime.ReadMemStats(&after)
	if spent := after.TotalAlloc - before.TotalAlloc; spent > 10<<20 {
		t.Errorf("%d bytes were allocated", spent)
	}
}
