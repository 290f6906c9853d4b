package harness

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/must"
)

// Server is an app with a folder and a conf of its own.
type Server struct {
	*Process // the master; nil until it is started

	Bin       string
	Dir       string   // holds the conf, and is the working directory
	Conf      string   // the conf's path
	PIDFile   string   // set it if the conf has a pid directive of its own
	Addr      string   // what {{addr}} stands for
	AdminAddr string   // what {{admin}} stands for
	URL       string   // http://Addr
	Env       []string // added to the environment of every command

	t testing.TB
}

// Start is New followed by Server.Start.
func Start(t testing.TB, bin, conf string, env ...string) *Server {
	t.Helper()
	s := New(t, bin, conf, env...)
	s.Start()
	return s
}

// New makes the folder and writes the conf, but starts nothing.
func New(t testing.TB, bin, conf string, env ...string) *Server {
	t.Helper()
	dir, err := openTempDir("prong-test")
	must.OK(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	s := &Server{
		Bin: bin, Dir: dir, Env: env, t: t,
		Conf: filepath.Join(dir, "prong.conf"), PIDFile: filepath.Join(dir, "prong.pid"),
		Addr: FreeAddr(t), AdminAddr: FreeAddr(t),
	}
	s.URL = "http://" + s.Addr
	s.WriteConf(conf)
	return s
}

var pidDirective = regexp.MustCompile(`(^|[\s;])pid\s`)

// WriteConf replaces the conf. In text, {{addr}} and {{admin}} stand for free
// loopback addresses and {{dir}} for the folder. A conf without a pid directive
// gets one, on its first line so that line numbers stay as written.
func (s *Server) WriteConf(text string) {
	s.t.Helper()
	if !pidDirective.MatchString(text) {
		text = "pid prong.pid; " + text
	}
	text = strings.NewReplacer("{{addr}}", s.Addr, "{{admin}}", s.AdminAddr, "{{dir}}", s.Dir).Replace(text)
	s.WriteFile("prong.conf", []byte(text), 0o644)
}

// WriteFile replaces a file in the server's folder at one stroke, and returns its
// path. It also suits binaries.
func (s *Server) WriteFile(name string, data []byte, mode os.FileMode) string {
	s.t.Helper()
	path := filepath.Join(s.Dir, name)
	must.OK(s.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must.OK(s.t, writeFile(path+".new", data, mode))
	must.OK(s.t, os.Rename(path+".new", path))
	return path
}

func writeFile(path string, data []byte, mode os.FileMode) error {
	// A child forked meanwhile by another test would hold the file open for
	// writing, and executing it would then fail with ETXTBSY.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(path, data, mode)
}

// ReadFile returns the text of a file in the server's folder, or "" if there is none yet.
func (s *Server) ReadFile(name string) string {
	data, _ := os.ReadFile(filepath.Join(s.Dir, name))
	return string(data)
}

// Exists reports whether the server's folder has a file of any kind by that name.
func (s *Server) Exists(name string) bool {
	_, err := os.Lstat(filepath.Join(s.Dir, name))
	return err == nil
}

// Command returns the app's command for args, with -c and the conf added.
func (s *Server) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(s.Bin, append([]string{"-c", s.Conf}, args...)...)
	cmd.Dir = s.Dir
	// A binary with the race detector would otherwise sleep a second as it exits.
	cmd.Env = slices.Concat(os.Environ(), []string{"NOTIFY_SOCKET=", "GORACE=atexit_sleep_ms=0"}, s.Env)
	return cmd
}

// Start starts the master and waits until it is ready. Connections are served from then on,
// though a worker may yet have to read its order to accept them.
func (s *Server) Start() {
	s.t.Helper()
	s.StartCommand(s.Command("run"))
}

// StartCommand is Start with a command that the test has changed.
func (s *Server) StartCommand(cmd *exec.Cmd) {
	s.t.Helper()
	s.Process = Spawn(s.t, cmd)
	must.Eventually(s.t, "the server's start", func() bool {
		if s.Exited() {
			s.t.Fatalf("the server exited with status %d", s.Wait())
		}
		return strings.Contains(s.Log(), " is ready")
	})
}

// FailToStart runs a master that must exit non-zero and leave no process, and
// returns its output.
func (s *Server) FailToStart() string {
	s.t.Helper()
	p := Spawn(s.t, s.Command("run"))
	if code := p.Wait(); code <= 0 {
		s.t.Errorf("run ended with status %d, want a failure", code)
	}
	if left := p.Group(); len(left) > 0 {
		s.t.Errorf("the failed start left processes behind: %v", left)
	}
	return p.Log()
}

// Run runs a verb to its end. It may be called from any goroutine.
func (s *Server) Run(args ...string) Result {
	s.t.Helper()
	return Run(s.t, s.Command(args...))
}

// MustRun runs a verb that must succeed, and returns its stdout.
func (s *Server) MustRun(args ...string) string {
	s.t.Helper()
	r := s.Run(args...)
	if r.Code != 0 {
		s.t.Fatalf("%s: exit status %d\n%s%s", strings.Join(args, " "), r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Stop stops the server with the verb, and checks that it leaves cleanly.
func (s *Server) Stop() {
	s.t.Helper()
	s.MustRun("stop")
	if code := s.Wait(); code != 0 {
		s.t.Errorf("the master exited with status %d", code)
	}
	if left := s.Group(); len(left) > 0 {
		s.t.Errorf("stop left processes behind: %v", left)
	}
}

// Control returns a client of the control socket, which is quicker than a verb.
func (s *Server) Control() control.Client { return control.Client{PIDFile: s.PIDFile} }

// Tell is a verb without the cost of a process.
func (s *Server) Tell(verb control.Verb) error {
	ctx, cancel := context.WithTimeout(context.Background(), must.Patience)
	defer cancel()
	_, err := s.Control().Do(ctx, control.Request{Verb: verb})
	return err
}

// Status asks the master for its status.
func (s *Server) Status() metrics.Status {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), must.Patience)
	defer cancel()
	data, err := s.Control().Status(ctx)
	must.OK(s.t, err)
	var status metrics.Status
	must.OK(s.t, json.Unmarshal(data, &status))
	return status
}

// Get requests a path on a new connection.
func (s *Server) Get(path string) Response {
	s.t.Helper()
	return s.Do(http.MethodGet, path, "")
}

// Do makes a request on a new connection, and fails the test if no response
// comes. Headers are given as name, value, name, value.
func (s *Server) Do(method, path, body string, headers ...string) Response {
	s.t.Helper()
	resp, err := Fetch(nil, method, s.URL+path, body, headers...)
	must.OK(s.t, err)
	return resp
}

// GetAdmin requests a path of the admin listener.
func (s *Server) GetAdmin(path string) Response {
	s.t.Helper()
	resp, err := Fetch(nil, http.MethodGet, "http://"+s.AdminAddr+path, "")
	must.OK(s.t, err)
	return resp
}
