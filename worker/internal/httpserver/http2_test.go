package httpserver_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http2"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// withHTTP2 must follow withTLS.
func withHTTP2(cfg *Config) {
	cfg.Limits.HTTP2 = true
	if cfg.TLS != nil {
		withTLS(true)(cfg)
	}
}

// An http2Client is one connection, so it can retry nothing.
type http2Client struct {
	*http.ClientConn
	t   testing.TB
	url string
}

func (r *rig) dialHTTP2() http2Client {
	r.t.Helper()
	transport, scheme := &http.Transport{Protocols: new(http.Protocols), DisableCompression: true}, "http"
	transport.Protocols.SetUnencryptedHTTP2(true)
	if r.useTLS {
		_, config := certificates()
		transport.TLSClientConfig, scheme = config.Clone(), "https"
		transport.Protocols.SetHTTP2(true)
	}
	c, err := transport.NewClientConn(context.Background(), scheme, r.addr)
	must.OK(r.t, err)
	r.t.Cleanup(func() { c.Close() })
	return http2Client{c, r.t, scheme + "://" + r.addr}
}

func (c http2Client) request(method, path string, body io.Reader) *http.Request {
	req, err := http.NewRequest(method, c.url+path, body)
	must.OK(c.t, err)
	return req
}

// An http2Answer is read to its end, or to the error that broke it off.
type http2Answer struct {
	status          int
	header, trailer http.Header
	body            string
	err             error
}

func (c http2Client) send(req *http.Request) http2Answer {
	resp, err := c.RoundTrip(req)
	if err != nil {
		return http2Answer{err: err}
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return http2Answer{resp.StatusCode, resp.Header, resp.Trailer, string(body), err}
}

func (c http2Client) expect(status int, req *http.Request) http2Answer {
	c.t.Helper()
	got := c.send(req)
	if got.err != nil || got.status != status {
		c.t.Fatalf("%s got %d %.100q, %v; want %d", req.URL.Path, got.status, got.body, got.err, status)
	}
	return got
}

// unsized hides a body's length from the client.
func unsized(body string) io.Reader { return io.MultiReader(strings.NewReader(body)) }

func TestAFasthttpHandlerSeesTheSameRequestOverHTTP2(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, nil, transport, withHTTP2, func(cfg *Config) {
			must.OK(t, cfg.Router.Handle("/users/{id}", func(ctx *fasthttp.RequestCtx) {
				ctx.Response.Header.Add("Set-Cookie", "a=1")
				ctx.Response.Header.Add("Set-Cookie", "b=2")
				ctx.SetConnectionClose() // which means nothing to HTTP/2
				fmt.Fprintf(ctx, "%s %s %s %s %s %s %s %s %v", ctx.Method(), fast.Param(ctx, "id"), ctx.QueryArgs().Peek("q"), ctx.Host(),
					ctx.Request.Header.Cookie("b"), ctx.Request.Header.PeekAll("Many"), ctx.FormValue("f"), ctx.RemoteIP(), ctx.IsTLS())
			}))
			cfg.Handler = cfg.Router.Serve
		})
		want := fmt.Sprint("PUT a/b c d test 2 [1 2] g 127.0.0.1 ", r.useTLS)
		must.Equal(t, r.dial().send("PUT /users/a%2Fb?q=c+d HTTP/1.1\r\nHost: test\r\nCookie: a=1; b=2\r\nMany: 1\r\nMany: 2\r\n"+
			"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 3\r\n\r\nf=g").expect(200).body, want)

		c := r.dialHTTP2()
		for _, body := range []io.Reader{strings.NewReader("f=g"), unsized("f=g")} {
			req := c.request("PUT", "/users/a%2Fb?q=c+d", body)
			req.Host, req.Header = "test", http.Header{"Cookie": {"a=1; b=2"}, "Many": {"1", "2"}, "Content-Type": {"application/x-www-form-urlencoded"}}
			got := c.expect(200, req)
			must.Equal(t, got.body, want)
			must.Equal(t, fmt.Sprint(got.header["Set-Cookie"], got.header["Content-Type"]), "[a=1 b=2] [text/plain; charset=utf-8]")
		}
		head := c.expect(200, c.request("HEAD", "/users/1", nil))
		must.Match(t, head.header.Get("Content-Length")+head.body, `^[1-9]\d$`)
		c.expect(404, c.request("GET", "/other", nil))
	})
}

func TestEveryKindOfFasthttpAnswerIsCarriedOverHTTP2(t *testing.T) {
	slow, next := make(chan struct{}), make(chan struct{})
	defer close(slow)
	timesOut := fasthttp.TimeoutHandler(func(*fasthttp.RequestCtx) { <-slow }, time.Millisecond, "too slow")
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		switch string(ctx.Path()) {
		case "/events":
			fast.Stream(ctx, func(w *bufio.Writer) error {
				fmt.Fprintln(w, "first")
				err := w.Flush()
				<-next
				return errors.Join(err, errors.New("the source failed"))
			})
		case "/short":
			ctx.SetBodyStream(strings.NewReader("part"), 10)
		case "/trailer":
			must.OK(t, ctx.Response.Header.SetTrailer("Digest"))
			ctx.Response.Header.Set("Digest", "x")
			ctx.SetBodyStream(strings.NewReader("whole"), -1)
		case "/timeout":
			timesOut(ctx)
		case "/hijack":
			ctx.Hijack(func(c net.Conn) { c.Close() })
		case "/panic":
			panic("broken")
		}
	}, withHTTP2)
	c := r.dialHTTP2()

	resp, err := c.RoundTrip(c.request("GET", "/events", nil))
	must.OK(t, err)
	defer resp.Body.Close()
	events := bufio.NewReader(resp.Body)
	first, err := events.ReadString('\n')
	must.OK(t, err)
	must.Equal(t, first, "first\n")
	close(next)
	if _, err := io.ReadAll(events); err == nil {
		t.Error("a stream that failed looked whole")
	}
	if c.send(c.request("GET", "/short", nil)).err == nil {
		t.Error("a body that fell short looked whole")
	}
	got := c.expect(200, c.request("GET", "/trailer", nil))
	must.Equal(t, got.body+" "+got.trailer.Get("Digest")+got.header.Get("Digest"), "whole x")
	must.Equal(t, c.expect(408, c.request("GET", "/timeout", nil)).body, "too slow")
	c.expect(505, c.request("GET", "/hijack", nil))
	c.expect(500, c.request("GET", "/panic", nil))
	must.Equal(t, c.expect(200, c.request("GET", "/", nil)).body, "")
	must.Say(t, r.log.String(), "the source failed", "Hijack", "broken")
}

func TestAGoexitOverHTTP2IsLoggedOnceAndEndsItsStreamAlone(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Path()) == "/exit" {
			runtime.Goexit()
		}
	}, withHTTP2)
	c := r.dialHTTP2()
	if got := c.send(c.request("GET", "/exit", nil)); got.err == nil {
		t.Errorf("got %d, want a broken stream", got.status)
	}
	c.expect(200, c.request("GET", "/", nil))
	must.Equal(t, strings.Count(r.log.String(), "a handler panicked"), 1)
}

func TestLimitsApplyToEachHTTP2Stream(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		path, withLog := accessLog(t)
		r := serve(t, echo, way, withHTTP2, withLog, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = 4 * short })
		c := r.dialHTTP2()
		full := strings.Repeat("x", 1<<20)
		must.Equal(t, c.expect(200, c.request("POST", "/", unsized(full))).body == full, true)
		c.expect(413, c.request("POST", "/", strings.NewReader(full+"x")))
		c.expect(413, c.request("POST", "/", unsized(full+"x")))
		large := c.request("GET", "/", nil)
		large.Header.Set("Large", full[:32<<10])
		c.expect(431, large)
		silent, silence := io.Pipe()
		defer silence.Close()
		c.expect(408, c.request("POST", "/", silent))
		c.expect(200, c.request("GET", "/", nil))
		r.cfg.Access.Flush()
		must.Match(t, must.Read(t, path), `(?s)"POST / HTTP/2.0" 200 1048576 .* 413 .* 413 .* 431 .* 408 .*"GET / HTTP/2.0" 200 0 `)
	})
}

func TestAnHTTP2StreamThatNobodyReadsTimesOutAlone(t *testing.T) {
	t.Parallel()
	failed := make(chan error)
	r := serve(t, nil, withHTTP2, func(cfg *Config) { cfg.Limits.SendTimeout = short },
		withHTTP(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/endless" {
				failed <- must.Err(io.Copy(w, endless{}))
			}
		}))
	c := r.dialHTTP2()
	resp, err := c.RoundTrip(c.request("GET", "/endless", nil))
	must.OK(t, err)
	defer resp.Body.Close()
	must.Equal(t, must.Receive(t, failed) != nil, true)
	c.expect(200, c.request("GET", "/", nil))
}

func TestAnIdleOrSilentHTTP2ConnectionIsClosed(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, withHTTP2, func(cfg *Config) { cfg.Limits.KeepaliveTimeout, cfg.Limits.ClientHeaderTimeout = 2*short, 2*short })
	start := time.Now()
	r.dial().send("PRI * HTTP/2.0\r\n")
	c := r.dialHTTP2()
	c.expect(200, c.request("GET", "/", nil))
	r.awaitCounts(0, 0)
	notBefore(t, start, 2*short)
}

func TestWithoutTheDirectiveThePrefaceIsRefused(t *testing.T) {
	for _, way := range []func(*Config){streamed, viaNetHTTP} {
		c := serve(t, func(ctx *fasthttp.RequestCtx) { ctx.SetStatusCode(404) }, way).dialHTTP2()
		if got := c.send(c.request("GET", "/", nil)); got.err == nil {
			t.Errorf("got %d", got.status)
		}
	}
}

func TestADrainAnswersEveryHTTP2RequestThatWasSent(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		g := newGate()
		r := serve(t, g.handle, way, withHTTP2, func(cfg *Config) { cfg.Limits.KeepaliveMinTimeout = 2 * short })
		c, idle := r.dialHTTP2(), r.dialHTTP2()
		idle.expect(200, idle.request("GET", "/", nil))
		held := make(chan http2Answer)
		go func() { held <- c.send(c.request("POST", "/", strings.NewReader("0"))) }()
		<-g.entered
		r.Drain()
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				for got := (http2Answer{}); got.err == nil; {
					got = c.send(c.request("POST", "/", strings.NewReader("x")))
					// This is the client's own refusal to send, once it has been told to open no more streams.
					if got.body != "x" && !strings.Contains(fmt.Sprint(got.err), "client conn not usable") {
						t.Errorf("got %+v", got)
						return
					}
				}
			})
		}
		wg.Wait()
		r.awaitCounts(1, 0)
		close(g.release)
		must.Equal(t, must.Receive(t, held).body, "0")
		r.awaitDrained()
	})
}

func TestAnHTTP2ClientMayPauseOnceANetHTTPHandlerHasFlushed(t *testing.T) {
	t.Parallel()
	r := serve(t, nil, withHTTP2, withHTTP(probe), func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short })
	c := r.dialHTTP2()
	body, say := io.Pipe()
	time.AfterFunc(3*short, func() {
		fmt.Fprint(say, " late")
		say.Close()
	})
	must.Equal(t, c.expect(200, c.request("POST", "/duplex", body)).body, "<nil> <nil> late")
}

// sendHTTP2 opens a connection and one stream, with headers that Go's client would not send. Each is a
// name and a value, of under 127 bytes. The stream is left open for a body.
func (r *rig) sendHTTP2(fields ...string) *client {
	return r.dial().send(http2.ClientPreface + frameOf(kindSettings, 0, 0, nil) + frameOf(kindHeaders, endsHeaders, 1, blockOf(fields...)))
}

func (r *rig) awaitAccessLine(path, text string) {
	r.t.Helper()
	must.Eventually(r.t, text+" in the access log", func() bool {
		r.cfg.Access.Flush()
		return strings.Contains(must.Read(r.t, path), text)
	})
}

func TestAnEmptyHTTP2BodyThatNeverEndsTimesOut(t *testing.T) {
	t.Parallel()
	path, withLog := accessLog(t)
	r := serve(t, echo, viaNetHTTP, withHTTP2, withLog, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short })
	r.sendHTTP2(":method", "POST", ":path", "/", "content-length", "0")
	r.awaitAccessLine(path, `" 408 `)
}

func TestAFasthttpHandlerGetsNoRequestLineThatHTTP1CouldNotCarry(t *testing.T) {
	for _, line := range [][2]string{{"GET /other", "/"}, {"GET", "/ HTTP/1.0"}} {
		path, withLog := accessLog(t)
		r := serve(t, echo, withHTTP2, withLog)
		r.sendHTTP2(":method", line[0], ":path", line[1], "content-length", "0")
		r.awaitAccessLine(path, `" 400 `)
	}
}

func TestAFasthttpHandlerCanForwardAnHTTP2Request(t *testing.T) {
	upstream := fasthttp.HostClient{Addr: serve(t, echo).addr}
	defer upstream.CloseIdleConnections()
	c := serve(t, func(ctx *fasthttp.RequestCtx) {
		ctx.Response.Header.Set("Link", "</a.css>")
		must.OK(t, ctx.EarlyHints())
		must.Equal(t, ctx.Request.Header.IsHTTP11(), false)
		must.OK(t, upstream.Do(&ctx.Request, &ctx.Response))
	}, withHTTP2).dialHTTP2()
	must.Equal(t, c.expect(200, c.request("POST", "/", strings.NewReader("onward"))).body, "onward")
}

func TestAFormsFilesAreRemovedAfterAStreamedHTTP2Answer(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	files := func() int {
		entries, err := os.ReadDir(dir)
		must.OK(t, err)
		return len(entries)
	}
	c := serve(t, func(ctx *fasthttp.RequestCtx) {
		must.OK(t, must.Err(ctx.MultipartForm()))
		ctx.SetBodyStream(strings.NewReader(fmt.Sprint(files())), -1)
	}, streamed, withHTTP2).dialHTTP2()
	req := c.request("POST", "/", strings.NewReader("--b\r\nContent-Disposition: form-data; name=f; filename=f\r\n\r\n"+
		strings.Repeat("x", 64<<10)+"\r\n--b--\r\n"))
	req.Header.Set("Content-Type", "multipart/form-data; boundary=b")
	must.Equal(t, c.expect(200, req).body, "1")
	must.Equal(t, files(), 0)
}

func TestAnHTTP2HandlerKeepsItsConnectionsPlaceAfterTheClientHasLeft(t *testing.T) {
	t.Parallel()
	g := newGate()
	r := serve(t, g.handle, withHTTP2)
	c := r.dialHTTP2()
	go c.send(c.request("POST", "/", strings.NewReader("0")))
	must.Receive(t, g.entered)
	c.Close()
	time.Sleep(short)
	open, _ := r.Counts()
	close(g.release)
	must.Equal(t, open, 1)
}

func TestADrainDoesNotWaitLongForAnHTTP2Preface(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, withTLS(true), withHTTP2, quickTick)
	_, config := certificates()
	config = config.Clone()
	config.NextProtos = []string{"h2"}
	must.OK(t, tls.Client(r.dialRaw(), config).Handshake())
	r.Drain()
	r.awaitDrained()
}

func TestAStreamThatTheClientHasResetLeavesNoTimerBehind(t *testing.T) {
	t.Parallel()
	entered := make(chan struct{})
	r := serve(t, nil, withHTTP2, func(cfg *Config) { cfg.Limits.SendTimeout = short },
		withHTTP(func(w http.ResponseWriter, r *http.Request) {
			close(entered)
			<-r.Context().Done()
			fmt.Fprint(w, "too late")
		}))
	c := r.sendHTTP2(":method", "GET", ":path", "/")
	must.Receive(t, entered)
	const reset = "\x00\x00\x04\x03\x00\x00\x00\x00\x01" // the head of stream 1's RST_STREAM
	c.send(reset + "\x00\x00\x00\x08")
	must.OK(t, c.SetReadDeadline(time.Now().Add(3*short)))
	heard, _ := io.ReadAll(c.in) // it ends at the deadline
	must.Equal(t, strings.Contains(string(heard), reset), false)
}

func TestAFasthttpAnswerIsTheSameOverBothVersions(t *testing.T) {
	text := strings.Repeat("some text ", 10_000)
	file := filepath.Join(t.TempDir(), "file.txt")
	must.OK(t, os.WriteFile(file, []byte(text), 0o600))
	answers := map[string]fasthttp.RequestHandler{
		"/empty":    func(*fasthttp.RequestCtx) {},
		"/typed":    func(ctx *fasthttp.RequestCtx) { ctx.SetContentType("text/html") },
		"/none":     func(ctx *fasthttp.RequestCtx) { ctx.Error("dropped", fasthttp.StatusNoContent) },
		"/same":     func(ctx *fasthttp.RequestCtx) { ctx.NotModified() },
		"/redirect": func(ctx *fasthttp.RequestCtx) { ctx.Redirect("/other", fasthttp.StatusFound) },
		"/file":     func(ctx *fasthttp.RequestCtx) { must.OK(t, ctx.Response.SendFile(file)) },
		"/raw":      func(ctx *fasthttp.RequestCtx) { ctx.Response.SetBodyRaw([]byte(text)) },
		"/limited":  func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(io.LimitReader(strings.NewReader(text), 5), -1) },
		"/gzip":     fasthttp.CompressHandler(func(ctx *fasthttp.RequestCtx) { ctx.SetBodyString(text) }),
		"/gzipped":  fasthttp.CompressHandler(func(ctx *fasthttp.RequestCtx) { ctx.SetBodyStream(strings.NewReader(text), len(text)) }),
		"/server":   func(ctx *fasthttp.RequestCtx) { ctx.Response.Header.SetServer("mine") },
		"/fresh": func(ctx *fasthttp.RequestCtx) {
			fmt.Fprint(ctx, ctx.UserValue("seen"), ctx.RemoteIP(), ctx.URI())
			ctx.SetUserValue("seen", true)
			ctx.SetRemoteAddr(&net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)})
		},
	}
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) { answers[string(ctx.Path())](ctx) }, transport, withHTTP2)
		one, two := r.dial(), r.dialHTTP2()
		for path := range answers {
			for _, method := range []string{"GET", "HEAD"} {
				req := two.request(method, path, nil)
				req.Header.Set("Accept-Encoding", "gzip")
				must.OK(t, req.Write(one))
				want, err := http.ReadResponse(one.in, req)
				must.OK(t, err)
				body, err := io.ReadAll(want.Body)
				must.OK(t, errors.Join(err, want.Body.Close()))
				got := two.expect(want.StatusCode, req)
				got.header.Del("Date")
				want.Header.Del("Date")
				if got.body != string(body) || fmt.Sprint(got.header) != fmt.Sprint(want.Header) {
					t.Errorf("%s %s got %v %.40q, and over HTTP/1.1 %v %.40q", method, path, got.header, got.body, want.Header, body)
				}
			}
		}
	})
}
