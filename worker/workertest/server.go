package workertest

import (
	"io"
	"net/http"
	"sync"
	"testing"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/internal/httpserver"
	"github.com/prong/prong/worker/internal/lifecycle"
)

// Server is an app that is serving.
type Server struct {
	// URL is "http://127.0.0.1:PORT", for requests that Do cannot make. It is the
	// unnamed server's, and empty if the conf has only named ones.
	URL string
	// Worker is the one that setup got, to reach its caches and zones.
	Worker *worker.Worker

	t      testing.TB
	client *http.Client
	urls   map[string]string // by server
}

// Start runs setup as the only worker of the conf whose text is given, and serves
// each of its servers on a free loopback port until the test ends. A bad conf or a
// failed setup is fatal to the test. At the end the worker drains as in a server, so a
// job that never returns must watch [worker.Worker.Draining].
//
// A value that a cache returned, and that the app or the test then changed, fails the test.
//
// Relative paths start from the working directory. The error log goes to the
// test's output. The conf's listeners, TLS and access logs are not used.
// Its cluster is not connected to, but refuses the calls that it does in a server.
func Start(t testing.TB, confText string, setup func(*worker.Worker) error) *Server {
	t.Helper()
	env := environment(t, confText)
	listeners, urls := lifecycle.Listeners{}, map[string]string{}
	for _, s := range env.Conf.Servers {
		l := listen(t)
		listeners[s.Name], urls[s.Name] = []*httpserver.Listener{l}, "http://"+l.Addr().String()
	}
	r := lifecycle.New(env)
	r.NoteAddrs(listeners)
	t.Cleanup(func() {
		r.Drain()
		r.Finish()
	})
	if err := r.Setup(func(r *lifecycle.Runtime) error { return setup((*worker.Worker)(r)) }); err != nil {
		t.Fatalf("setup: %v", err)
	}
	r.Start(listeners)

	client := newClient(new(http.Transport))
	t.Cleanup(client.CloseIdleConnections)
	return &Server{URL: urls[""], Worker: (*worker.Worker)(r), t: t, client: client, urls: urls}
}

// Server returns the same app, as it is seen on the port of the conf's server block of
// that name. An unknown name is fatal to the test.
func (s *Server) Server(name string) *Server {
	s.t.Helper()
	if _, err := s.Worker.Server(name); err != nil {
		s.t.Fatal(err)
	}
	named := *s
	named.URL = s.urls[name]
	return &named
}

func environment(t testing.TB, confText string) lifecycle.Env {
	t.Helper()
	cfg, err := config.Parse(confText, ".")
	if err != nil {
		t.Fatal(err)
	}
	cfg.ForTest()

	out := &output{w: t.Output()}
	t.Cleanup(out.close)
	zones, err := resource.OpenZones(cfg, nil)
	t.Cleanup(zones.Close)
	if err != nil {
		t.Fatal(err)
	}
	return lifecycle.Env{
		Conf: cfg, Count: 1, Generation: 1, Zones: zones.ByName(), Board: metrics.Detached(),
		Logs: resource.Logs{Log: logs.New(out, cfg.ErrorLog.Level, cfg.ErrorLog.JSON)},
		Changed: func(c cacheopt.Change) {
			t.Errorf("cache %q, key %s, type %s: %s", c.Cache, keytext.Show(c.Key), c.Type, workermsg.ChangedValue)
		},
	}
}

func listen(t testing.TB) *httpserver.Listener {
	t.Helper()
	socket, err := resource.Listen(config.Listen{Network: "tcp4", Address: "127.0.0.1:0"})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	l, err := httpserver.NewListener(socket, false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() }) // for a setup that fails
	return l
}

// Get is Do with GET and no body.
func (s *Server) Get(path string) Response {
	s.t.Helper()
	return s.Do(http.MethodGet, path, "")
}

// Do makes a request for path, which may have a query, and follows no redirect.
// Each header is written "Name: value". Getting no answer is fatal to the test that called Start.
func (s *Server) Do(method, path, body string, headers ...string) Response {
	s.t.Helper()
	if s.URL == "" {
		s.t.Fatal(onlyNamedServers)
	}
	return request(s.t, s.client, method, s.URL, "", path, body, headers)
}

// output drops what a goroutine of the app's logs after the test, when writing
// to the test's output would panic.
type output struct {
	mu sync.Mutex
	w  io.Writer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.w.Write(p)
}

func (o *output) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.w = io.Discard
}
