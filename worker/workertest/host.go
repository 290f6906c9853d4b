package workertest

import (
	"bytes"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/sys"
)

// Host is an app that is serving under a master. [Host.Server] and [Host.Worker] give narrower views of
// it, which last through reloads and kills.
type Host struct {
	// URL is "http://127.0.0.1:PORT", for requests that Do cannot make. Any worker may answer there,
	// unless the view is one worker's. It is the unnamed server's, and empty if the conf has only named ones.
	URL string

	t      testing.TB
	master *master
	client *http.Client
	server string
	worker int // or anyWorker
}

const anyWorker = -1

// Launch builds the main package pkg, such as "." or "./cmd/app", and runs it under a real master until
// the test ends. args are the app's own flags for run. Use it to find state that is split between workers,
// or lost at a reload, which [Start] cannot show.
//
// A package is built once for all tests, with the test's build tags and its -race. A failed build, a bad
// conf or a failed setup is fatal to the test. The test also fails if a worker crashes, the race detector
// finds a race, or a caller changes a value that it got from a cache.
//
// The conf may be the one from production. Each server gets free loopback ports, without TLS, and the error
// log goes to the test's output. The conf's listeners, admin_listen, pid, user, log files, state files and
// limits on a worker's CPUs, memory and descriptors are not used. Its cluster is as with Start.
// "worker_processes auto", the default, gives four workers on any machine. Relative paths start from
// the working directory, and the app has the test's environment.
//
// Where there is no master, as on macOS and Windows, the test is skipped.
func Launch(t testing.TB, pkg, confText string, args ...string) *Host {
	t.Helper()
	if sys.Portable {
		t.Skip(sys.NeedsLinux("workertest.Launch, which runs a master,"))
	}
	if slices.ContainsFunc(args, regexp.MustCompile(`^--watch(=|$)`).MatchString) {
		t.Fatal("--watch cannot be given: a test reloads with Reload")
	}
	m, err := newMaster(t, pkg)
	if err == nil {
		err = m.start(confText, args)
	}
	if err != nil {
		t.Fatal(err)
	}
	// A connection that is kept could be a dead worker's.
	client := newClient(&http.Transport{DisableKeepAlives: true})
	h := &Host{t: t, master: m, client: client, worker: anyWorker}
	if shared, ok := m.serving.Load().Addresses[""]; ok {
		h.URL = "http://" + shared[0]
	}
	return h
}

// Server returns the same app, as it is seen on the ports of the conf's server block of
// that name. An unknown name is fatal to the test.
func (h *Host) Server(name string) *Host {
	h.t.Helper()
	view := *h
	view.server = name
	_, own := view.addresses(h.worker)
	view.URL = "http://" + own
	return &view
}

// Worker returns the same app, with every request going to the worker that has that ID, from 0.
// An unknown ID is fatal to the test.
func (h *Host) Worker(id int) *Host {
	h.t.Helper()
	h.checkID(id)
	view := *h
	view.worker = id
	if addresses, ok := h.master.serving.Load().Addresses[h.server]; ok {
		view.URL = "http://" + addresses[1+id]
	}
	return &view
}

func (h *Host) count() int { return h.master.serving.Load().Workers }

func (h *Host) checkID(id int) {
	h.t.Helper()
	if count := h.count(); id < 0 || id >= count {
		h.t.Fatalf("there is no worker %d: the IDs go from 0 to %d", id, count-1)
	}
}

// addresses returns the server's that all workers share, and the one that leads to a worker.
func (h *Host) addresses(worker int) (shared, own string) {
	h.t.Helper()
	all, ok := h.master.serving.Load().Addresses[h.server]
	switch {
	case !ok && h.server == "":
		h.t.Fatal(onlyNamedServers)
	case !ok:
		h.t.Fatalf("unknown server %q: the conf has no server block of that name", h.server)
	case worker != anyWorker:
		h.checkID(worker) // a reload may have left fewer
	}
	return all[0], all[1+worker]
}

// Get is Do with GET and no body.
func (h *Host) Get(path string) Response {
	h.t.Helper()
	return h.Do(http.MethodGet, path, "")
}

// Do is like [Server.Do]. Unless the view is one worker's, each request goes to the next worker in turn,
// so that a step which relies on the memory of the last step's worker fails every time.
func (h *Host) Do(method, path, body string, headers ...string) Response {
	h.t.Helper()
	worker := h.worker
	if worker == anyWorker {
		worker = int((h.master.turns.Add(1) - 1) % uint64(h.count()))
	}
	// Every worker sees the same Host header, as it would in a server.
	shared, own := h.addresses(worker)
	return request(h.t, h.client, method, "http://"+own, shared, path, body, headers)
}

// GetEach is DoEach with GET and no body.
func (h *Host) GetEach(path string) []Response {
	h.t.Helper()
	return h.DoEach(http.MethodGet, path, "")
}

// DoEach makes a request of every worker, one after another, and returns the answers by worker ID.
func (h *Host) DoEach(method, path, body string, headers ...string) []Response {
	h.t.Helper()
	answers := make([]Response, h.count())
	for id := range answers {
		answers[id] = h.Worker(id).Do(method, path, body, headers...)
	}
	return answers
}

// Reload replaces the workers, and returns once the new ones serve and the old have exited.
// A reload that fails is fatal to the test.
func (h *Host) Reload() {
	h.t.Helper()
	h.change(control.Reload, nil)
}

// ReloadWith is Reload with a new conf. A server keeps its ports.
func (h *Host) ReloadWith(confText string) {
	h.t.Helper()
	h.change(control.Reload, &confText)
}

// Upgrade is Reload, and has the master execute the app's binary anew.
func (h *Host) Upgrade() {
	h.t.Helper()
	h.change(control.Upgrade, nil)
}

func (h *Host) change(verb control.Verb, confText *string) {
	h.t.Helper()
	if err := h.master.change(verb, confText); err != nil {
		h.t.Fatalf("%s: %v", verb, err)
	}
}

// Kill ends the worker that has that ID with SIGKILL, and returns once its replacement serves.
func (h *Host) Kill(id int) {
	h.t.Helper()
	h.checkID(id)
	if err := h.master.kill(id); err != nil {
		h.t.Fatalf("killing worker %d: %v", id, err)
	}
}

// Run runs one of the app's verbs, or one of prong's, against the host, and returns its standard output.
// If the verb fails, the error wraps an [os/exec.ExitError] and has the text of its standard error.
// That text also goes to the test's output.
func (h *Host) Run(verb string, args ...string) (string, error) {
	h.t.Helper()
	cmd := h.master.command(verb, args)
	var stderr bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &stderr, 10*time.Second // for a program that the verb has left running
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w: %s", verb, err, bytes.TrimSpace(stderr.Bytes()))
	}
	h.master.log.follow(&stderr)
	return string(out), err
}
