package httpserver_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/httpserver/fast"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
	"github.com/prong/prong/worker/internal/router"
	"github.com/prong/prong/worker/internal/tlsserver"
)

// plain says which kind of connection the tests are running on.
var plain bool

// TestMain runs every test on each kind.
func TestMain(m *testing.M) {
	if !harness.RunsLong() {
		// These tests mostly wait for timeouts, but too many at once can starve a client past one.
		// A flag on the command line is parsed later, and wins.
		_ = flag.Set("test.parallel", strconv.Itoa(max(runtime.GOMAXPROCS(0), 8)))
		kinds = kinds[:1] // the one that this system serves with
	}
	for _, plain = range kinds {
		if code := m.Run(); code != 0 {
			fmt.Println("that was with Config.Plain set to", plain)
			os.Exit(code)
		}
	}
}

// short is a timeout that a test waits out.
const short = 300 * time.Millisecond

const (
	crlf          = "\r\n"
	unknownLength = -1
)

// Config is the core's, and the handler of one protocol or the other.
type Config struct {
	httpserver.Config
	Router  *router.Router
	Handler fasthttp.RequestHandler
	HTTP    http.Handler // if set, Router and Handler are not used
}

// A rig is a server on loopback. Its timeouts are too long to matter unless the
// test shortens them.
type rig struct {
	*httpserver.Server
	cfg    Config
	t      testing.TB
	addr   string
	useTLS bool
	log    *must.Buffer
}

func echo(ctx *fasthttp.RequestCtx) { ctx.SetBody(ctx.PostBody()) }

func testConfig(h fasthttp.RequestHandler, log io.Writer) Config {
	counters, _ := metrics.Detached().Server("") // an empty board has room
	return Config{Router: new(router.Router), Handler: h, Config: httpserver.Config{
		Limits: config.Server{
			ClientMaxBodySize: 1 << 20, HeaderBuffers: 4, HeaderBufferSize: 8 << 10,
			ClientHeaderTimeout: time.Hour, ClientBodyTimeout: time.Hour, SendTimeout: time.Hour,
			KeepaliveTimeout: time.Hour, KeepaliveMinTimeout: time.Hour,
		},
		Pool: httpserver.NewPool(1000, nil), Plain: plain,
		Log: logs.New(log, slog.LevelInfo, false), Metrics: counters,
	}}
}

// certificates borrows httptest's.
var certificates = sync.OnceValues(func() (server, client *tls.Config) {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	client = donor.Client().Transport.(*http.Transport).TLSClientConfig
	client.ServerName = "127.0.0.1"
	return donor.TLS, client
})

var ticketZone = sync.OnceValue(func() *zone.Zone {
	z, err := zone.New("tickets", zone.MinSize)
	if err != nil {
		panic(err)
	}
	return z
})

func withTLS(on bool) func(*Config) {
	return func(cfg *Config) {
		if on {
			server, _ := certificates()
			settings, err := tlsserver.FromConf(&config.Server{TLS: config.TLS{VerifyClient: config.VerifyOff}}, new(workermsg.TLS), cfg.Limits.HTTP2)
			if err == nil {
				settings.Config.Certificates = server.Certificates
				cfg.TLS, err = tlsserver.New(settings, tlsserver.Options{Log: cfg.Log, Zone: ticketZone(), ForHTTP: true})
			}
			if err != nil {
				panic(err)
			}
		}
	}
}

// quickTick has drains, evictions and the watch on slow writes act within a test.
func quickTick(cfg *Config) { cfg.Limits.KeepaliveMinTimeout = short }

func bind(t testing.TB) *net.TCPListener {
	t.Helper()
	socket, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return socket
}

func serve(t testing.TB, h fasthttp.RequestHandler, tweaks ...func(*Config)) *rig {
	t.Helper()
	return serveOn(t, bind(t), h, tweaks...)
}

func serveOn(t testing.TB, socket syscall.Conn, h fasthttp.RequestHandler, tweaks ...func(*Config)) *rig {
	t.Helper()
	r := &rig{t: t, log: new(must.Buffer)}
	cfg := testConfig(h, r.log)
	for _, tweak := range tweaks {
		tweak(&cfg)
	}
	r.useTLS = cfg.TLS != nil
	l, err := httpserver.NewListener(socket, r.useTLS)
	if err != nil {
		t.Fatal(err)
	}
	r.cfg, r.addr = cfg, l.Addr().String()
	if cfg.HTTP != nil {
		r.Server = nethttp.NewServer(cfg.Config, cfg.HTTP)
	} else {
		r.Server = fast.NewServer(cfg.Config, cfg.Router, cfg.Handler)
	}
	r.Serve(l)
	// The clients have closed by now, so this shows that no connection leaks.
	t.Cleanup(func() {
		if !r.IsDraining() {
			r.Drain()
		}
		r.awaitDrained()
	})
	return r
}

// both runs a test over plain TCP and over TLS.
func both(t *testing.T, test func(t *testing.T, transport func(*Config))) {
	forEach(t, map[string]func(*Config){"plain": withTLS(false), "tls": withTLS(true)}, test)
}

// everyWay is both, for each of the three ways in which an HTTP/1 request can be read.
func everyWay(t *testing.T, test func(t *testing.T, way func(*Config))) {
	ways := make(map[string]func(*Config))
	for name, reader := range map[string]func(*Config){"buffered": func(*Config) {}, "streamed": streamed, "nethttp": viaNetHTTP} {
		ways[name] = reader
		ways[name+" with tls"] = func(cfg *Config) { reader(cfg); withTLS(true)(cfg) }
	}
	forEach(t, ways, test)
}

func forEach(t *testing.T, tweaks map[string]func(*Config), test func(t *testing.T, tweak func(*Config))) {
	t.Parallel()
	var wg sync.WaitGroup // they mostly wait, so they need only one of -parallel's places
	for name, tweak := range tweaks {
		wg.Go(func() { t.Run(name, func(t *testing.T) { test(t, tweak) }) })
	}
	wg.Wait()
}

func streamed(cfg *Config) { cfg.Limits.StreamRequests = true }

// viaNetHTTP has net/http serve a handler that looks only at the body, and sets only a status and a body.
func viaNetHTTP(cfg *Config) {
	h := cfg.Handler
	cfg.HTTP = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		var ctx fasthttp.RequestCtx
		ctx.Init(new(fasthttp.Request), nil, nil)
		ctx.Request.SetBody(body)
		h(&ctx)
		w.WriteHeader(ctx.Response.StatusCode())
		_, _ = w.Write(ctx.Response.Body()) // the client reports what is missing
	})
}

func (r *rig) awaitDrained() {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), must.Patience)
	defer cancel()
	if cut := r.Wait(ctx); cut > 0 {
		r.t.Errorf("%d connections never ended", cut)
	}
}

func (r *rig) awaitCounts(open, waiting int) {
	r.t.Helper()
	must.Eventually(r.t, fmt.Sprintf("%d connections, %d of them waited for", open, waiting), func() bool {
		gotOpen, gotWaiting := r.Counts()
		return gotOpen == open && gotWaiting == waiting
	})
}

type client struct {
	net.Conn
	t  testing.TB
	in *bufio.Reader
}

func (r *rig) dialRaw() *client {
	r.t.Helper()
	network := "tcp"
	if filepath.IsAbs(r.addr) {
		network = "unix"
	}
	c, err := net.Dial(network, r.addr)
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { c.Close() })
	if err := c.SetDeadline(time.Now().Add(must.Patience)); err != nil {
		r.t.Fatal(err)
	}
	return &client{c, r.t, bufio.NewReader(c)}
}

func (r *rig) dial() *client {
	r.t.Helper()
	c := r.dialRaw()
	if r.useTLS {
		c.secure()
	}
	return c
}

func (c *client) secure() {
	_, config := certificates()
	c.Conn = tls.Client(c.Conn, config)
	c.in = bufio.NewReader(c.Conn)
}

func get(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: test\r\n\r\n" }

func postHead(length int) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: test\r\nContent-Length: %d\r\n\r\n", length)
}

func post(body string) string { return postHead(len(body)) + body }

func chunked(body string) string {
	return fmt.Sprintf("POST / HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n", len(body), body)
}

func (c *client) send(text string) *client {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
	return c
}

type reply struct {
	body string
	last bool // it says "Connection: close"
}

func (c *client) expect(status int) reply {
	c.t.Helper()
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		c.t.Fatalf("waiting for %d: %v", status, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status {
		c.t.Fatalf("got %d %.100q, %v; want %d", resp.StatusCode, body, err, status)
	}
	return reply{string(body), resp.Close}
}

func (c *client) expectEOF() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.in); len(rest) > 0 || err != nil {
		c.t.Fatalf("got %.100q, %v; want the end of the stream", rest, err)
	}
}

func notBefore(t *testing.T, start time.Time, least time.Duration) {
	t.Helper()
	if took := time.Since(start); took < least {
		t.Errorf("it happened after %v, before the %v allowed", took, least)
	}
}
