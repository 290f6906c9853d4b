//go:build linux && !prong_portable

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/shm"
)

// lifeServer runs testdata/app/lifecycle.go from a path in its own folder, where a test
// can deploy other binaries.
type lifeServer struct {
	*harness.Server
	t     *testing.T
	built string
}

// lifeConf is a conf for that app. Its parts are directives for the top level,
// for http and for server.
type lifeConf struct {
	workers           int // 2 if not given
	top, http, server string
}

func (c lifeConf) String() string {
	if c.workers == 0 {
		c.workers = 2
	}
	if c.server == "" {
		c.server = "listen {{addr}};"
	}
	return fmt.Sprintf("worker_processes %d; %s\nhttp {\n shared_dict data 4m; %s\n server { %s }\n}\n", c.workers, c.top, c.http, c.server)
}

const lifeCache = "shared_dict values 1m; cache main { shm values; ttl 1h; }"

// lifePatient is for tests that make requests while a worker begins to drain. It
// would cut off a client that a busy machine starves for the default 2 s.
const lifePatient = "keepalive_min_timeout 20s;"

func newLife(t *testing.T, conf lifeConf, env ...string) *lifeServer {
	t.Helper()
	built := harness.App(t, "lifecycle")
	s := &lifeServer{harness.New(t, built, conf.String(), env...), t, built}
	s.Bin = filepath.Join(s.Dir, "app")
	must.OK(s.t, os.Symlink(built, s.Bin))
	return s
}

func startLife(t *testing.T, conf lifeConf, env ...string) *lifeServer {
	t.Helper()
	s := newLife(t, conf, env...)
	s.Start()
	return s
}

func (s *lifeServer) configure(conf lifeConf) { s.WriteConf(conf.String()) }

// deploy replaces the binary with one that calls itself edition.
func (s *lifeServer) deploy(edition string) {
	s.t.Helper()
	s.WriteFile("app", []byte(must.Read(s.t, s.built)+"\nedition "+edition), 0o755)
}

// verb runs the CLI from the binary as built, whatever has been deployed.
func (s *lifeServer) verb(args ...string) harness.Result {
	cmd := s.Command(args...)
	cmd.Path = s.built
	return harness.Run(s.t, cmd)
}

// verbLater runs a verb in the background.
func (s *lifeServer) verbLater(args ...string) <-chan harness.Result {
	result := make(chan harness.Result, 1)
	go func() { result <- s.verb(args...) }()
	return result
}

type lifeIdentity struct {
	PID, ID, Count, Threads int
	Edition, Tag            string
}

func (s *lifeServer) identify(resp harness.Response, err error) (id lifeIdentity) {
	s.t.Helper()
	must.OK(s.t, err)
	if err := json.Unmarshal([]byte(resp.Body), &id); err != nil {
		s.t.Fatalf("status %d, body %q: %v", resp.Status, resp.Body, err)
	}
	return id
}

// who asks whichever worker takes a new connection.
func (s *lifeServer) who() lifeIdentity {
	s.t.Helper()
	return s.identify(s.Get("/who"), nil)
}

// awaitGate waits until the app has reached a gate, where it stays until openGate.
func (s *lifeServer) awaitGate(name string) {
	s.t.Helper()
	must.Eventually(s.t, "the app reaches the gate "+name, func() bool { return s.Exists(name + ".reached") })
}

func (s *lifeServer) openGate(name string) { s.WriteFile(name+".open", nil, 0o644) }

// holdRequest starts a request that stays in its handler until openGate("request").
// The function that it returns waits for the outcome.
func (s *lifeServer) holdRequest() func() (harness.Response, error) {
	s.t.Helper()
	var resp harness.Response
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		resp, err = harness.Fetch(nil, http.MethodGet, s.URL+"/gate", "")
	}()
	s.awaitGate("request")
	return func() (harness.Response, error) { <-done; return resp, err }
}

// attach opens one of the server's zones in the test's own process.
func (s *lifeServer) attach(name string) *shm.Zone {
	s.t.Helper()
	shared, err := s.Control().Zones(s.t.Context())
	must.OK(s.t, err)
	defer shared.Close()
	z, err := shm.Attach(shared.Files[name])
	must.OK(s.t, err)
	s.t.Cleanup(func() { z.Close() })
	return z
}
