package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/control"
	"github.com/prong/prong/internal/harness"
	"github.com/prong/prong/shm"
)

// lifeServer runs testdata/lifecycle from a path in its own folder, where a test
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

func newLife(t *testing.T, conf lifeConf, env ...string) *lifeServer {
	t.Helper()
	built := harness.Build(t, "integration/testdata/lifecycle")
	s := &lifeServer{harness.New(t, built, conf.String(), env...), t, built}
	s.Bin = filepath.Join(s.Dir, "app")
	s.must(os.Symlink(built, s.Bin))
	return s
}

func startLife(t *testing.T, conf lifeConf, env ...string) *lifeServer {
	t.Helper()
	s := newLife(t, conf, env...)
	s.Start()
	return s
}

func (s *lifeServer) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *lifeServer) configure(conf lifeConf) { s.WriteConf(conf.String()) }

// deploy replaces the binary with one that calls itself edition.
func (s *lifeServer) deploy(edition string) {
	s.t.Helper()
	data, err := os.ReadFile(s.built)
	s.must(err)
	s.WriteFile("app", append(data, "\nedition "+edition...), 0o755)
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

// tell is a verb without the cost of a process.
func (s *lifeServer) tell(verb control.Verb) error {
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	_, err := s.Control().Do(ctx, control.Request{Verb: verb})
	return err
}

type lifeIdentity struct {
	PID, ID, Count, Threads int
	Edition, Tag            string
}

func (s *lifeServer) identify(resp harness.Response, err error) (id lifeIdentity) {
	s.t.Helper()
	s.must(err)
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

func (s *lifeServer) exists(name string) bool {
	_, err := os.Lstat(filepath.Join(s.Dir, name))
	return err == nil
}

func (s *lifeServer) read(name string) string {
	data, _ := os.ReadFile(filepath.Join(s.Dir, name))
	return string(data)
}

// awaitGate waits until the app has reached a gate, where it stays until openGate.
func (s *lifeServer) awaitGate(name string) {
	s.t.Helper()
	harness.Eventually(s.t, "the app reaches the gate "+name, func() bool { return s.exists(name + ".reached") })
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

// awaitWorkers waits until the server has n workers, all serving and none of them
// among gone, and returns them.
func (s *lifeServer) awaitWorkers(n int, gone ...int) (pids []int) {
	s.t.Helper()
	harness.Eventually(s.t, fmt.Sprintf("%d workers, none of %v", n, gone), func() bool {
		pids = s.Workers()
		return len(pids) == n && len(s.Status().Workers) == n &&
			!slices.ContainsFunc(pids, func(pid int) bool { return slices.Contains(gone, pid) })
	})
	return pids
}

// signalWorker sends sig to a process of this server's, if it is still there.
func (s *lifeServer) signalWorker(pid int, sig syscall.Signal) bool {
	group, err := syscall.Getpgid(pid)
	return err == nil && group == s.PID && syscall.Kill(pid, sig) == nil
}

// pause stops a worker, and waits until it has stopped.
func (s *lifeServer) pause(pid int) {
	s.t.Helper()
	s.signalWorker(pid, syscall.SIGSTOP)
	harness.Eventually(s.t, "the process stops", func() bool { return harness.State(pid) == "T" || !harness.Alive(pid) })
}

// attach opens one of the server's zones in the test's own process.
func (s *lifeServer) attach(name string) *shm.Zone {
	s.t.Helper()
	shared, err := s.Control().Zones(s.t.Context())
	s.must(err)
	defer shared.Close()
	z, err := shm.Attach(shared.Files[name])
	s.must(err)
	s.t.Cleanup(func() { z.Close() })
	return z
}

// procField returns a field of /proc/PID/status.
func procField(t *testing.T, pid int, name string) string {
	t.Helper()
	data, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, found := strings.Cut("\n"+string(data), "\n"+name+":")
	if !found {
		t.Fatalf("pid %d has no %s: %v", pid, name, err)
	}
	value, _, _ := strings.Cut(rest, "\n")
	return strings.Join(strings.Fields(value), " ")
}

// mustSay fails the test unless text contains all of parts.
func mustSay(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// mustRefuse fails the test unless a verb failed and said all of parts.
func mustRefuse(t *testing.T, r harness.Result, parts ...string) {
	t.Helper()
	if r.Code != 1 {
		t.Errorf("exit status %d, want 1\n%s%s", r.Code, r.Stdout, r.Stderr)
	}
	mustSay(t, r.Stderr, parts...)
}
