//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// A fleet is several hosts that run the stock binary in front of one origin.
type fleet struct {
	t      *testing.T
	hosts  []*harness.Server
	origin *httptest.Server
	values sync.Map // the origin's, by key
	marks  uint64   // entries that relayed has added

	loads    atomic.Int64  // requests to the origin
	holds    sync.Map      // of *originHold, by key
	maxDelay time.Duration // between the origin's reading a value and its answer
}

const fleetWorkers = 2

func newFleet(t *testing.T) *fleet {
	f := &fleet{t: t}
	f.origin = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		key := strings.TrimPrefix(r.URL.Path, "/")
		value := f.value(key)
		f.loads.Add(1)
		if h, ok := f.holds.Load(key); ok {
			h.(*originHold).wait(t)
		}
		time.Sleep(rand.N(f.maxDelay + 1))
		fmt.Fprint(w, value)
	}))
	t.Cleanup(f.origin.Close)
	return f
}

// An originHold keeps the origin's answers for a key back until release.
type originHold struct {
	entered, released chan struct{}
	enter             sync.Once
}

func (f *fleet) hold(key string) *originHold {
	h := &originHold{entered: make(chan struct{}), released: make(chan struct{})}
	f.holds.Store(key, h)
	return h
}

func (h *originHold) release() { close(h.released) }

func (h *originHold) wait(t *testing.T) {
	h.enter.Do(func() { close(h.entered) })
	select {
	case <-h.released:
	case <-t.Context().Done():
	}
}

// holdRequest starts a request to releasesFleet, which stays at the start of its handler until finish.
func (f *fleet) holdRequest(host *harness.Server, method, path string) (finish func() harness.Response) {
	name := fmt.Sprint("hold", fleetChanges.Add(1))
	held, answer := f.hold(name), make(chan harness.Response, 1)
	go func() {
		r, _ := harness.Fetch(nil, method, host.URL+path+"?after="+name, "") // an error has the status 0
		answer <- r
	}()
	must.Receive(f.t, held.entered)
	return func() harness.Response {
		f.t.Helper()
		held.release()
		r := must.Receive(f.t, answer)
		must.Equal(f.t, r.Status, http.StatusOK)
		return r
	}
}

// startFleet starts a host for each cluster directive's arguments, and waits until all are connected.
func startFleet(t *testing.T, arguments ...string) *fleet {
	t.Helper()
	f := newFleet(t)
	for _, a := range arguments {
		f.add(a)
	}
	f.awaitConnected()
	return f
}

func (f *fleet) conf(arguments string) string {
	return fmt.Sprintf(`worker_processes %d;
		http {
			cluster %s;
			admin_listen {{admin}};
			shared_dict values 2m;
			cache main { shm values; ttl 1h; }
			set origin %s/;
			set write_token %s;
			server { listen {{addr}} reuseport; }
		}`, fleetWorkers, arguments, f.origin.URL, writeToken)
}

func (f *fleet) add(arguments string) *harness.Server {
	f.t.Helper()
	host := harness.Start(f.t, harness.Build(f.t, "cmd/prong"), f.conf(arguments))
	f.hosts = append(f.hosts, host)
	return host
}

func (f *fleet) awaitConnected() {
	f.t.Helper()
	for _, host := range f.hosts {
		f.awaitStatus(host, "a connection and an empty backlog", func(s *metrics.ClusterStatus) bool { return s.Connected && s.Backlog == 0 })
	}
}

func (f *fleet) awaitStatus(host *harness.Server, what string, ok func(*metrics.ClusterStatus) bool) {
	f.t.Helper()
	must.Eventually(f.t, what, func() bool { return ok(host.Status().Cluster) })
}

func (f *fleet) value(key string) string {
	v, _ := f.values.LoadOrStore(key, "first")
	return v.(string)
}

var fleetChanges atomic.Int64

// change gives key a new value at the origin, and tells no host.
func (f *fleet) change(key string) {
	f.values.Store(key, fmt.Sprint("change ", fleetChanges.Add(1)))
}

// write changes key at the origin and deletes it on one host, as an app would.
func (f *fleet) write(host *harness.Server, key string) {
	f.t.Helper()
	f.change(key)
	f.do(host, http.MethodDelete, "/cache/"+key, "")
}

func (f *fleet) do(host *harness.Server, method, path, body string) harness.Response {
	f.t.Helper()
	r := host.Do(method, path, body, "Authorization", "Bearer "+writeToken)
	if r.Status/100 != 2 {
		f.t.Fatalf("%s %s: status %d: %s", method, path, r.Status, r.Body)
	}
	return r
}

// agrees reports whether each worker of host gives the origin's value. That also
// leaves the value in every L1.
func (f *fleet) agrees(host *harness.Server, key string) bool {
	f.t.Helper()
	for asked := map[string]bool{}; len(asked) < fleetWorkers; {
		r := f.do(host, http.MethodGet, "/cache/"+key, "")
		if r.Body != f.value(key) {
			return false
		}
		asked[r.Header.Get("X-Worker")] = true
	}
	return true
}

// awaitAgreement waits until every worker of every host gives the origin's values.
func (f *fleet) awaitAgreement(keys ...string) {
	f.t.Helper()
	for i, host := range f.hosts {
		for _, key := range keys {
			must.Eventually(f.t, fmt.Sprintf("the origin's %q on host %d", key, i), func() bool { return f.agrees(host, key) })
		}
	}
}

// recovers is awaitAgreement after a fault has just ended, with the time that the manual allows.
func (f *fleet) recovers(keys ...string) {
	f.t.Helper()
	start := time.Now()
	f.awaitAgreement(keys...)
	took := time.Since(start).Round(time.Millisecond)
	f.t.Logf("agreed after %v", took)
	if took > 5*time.Second {
		f.t.Error("that is more than 5s")
	}
}

// relayed waits until reader has applied the writes that writer has made, and has
// its place at the end of the stream. It marks that with a malformed entry, which
// unlike a host's own is never sent twice.
func (f *fleet) relayed(redis *redistest.Server, writer, reader *harness.Server) {
	f.t.Helper()
	f.awaitStatus(writer, "an empty backlog", func(s *metrics.ClusterStatus) bool { return s.Connected && s.Backlog == 0 })
	f.marks++
	redis.Do("XADD", "prong:default", "*", "a", "mark")
	f.awaitStatus(reader, "the mark", func(s *metrics.ClusterStatus) bool { return s.Malformed == f.marks })
}

// pauseBetweenWrites pauses a worker at a moment when it holds no zone, which
// would hold up the other workers too.
func (f *fleet) pauseBetweenWrites(host *harness.Server, pid int) {
	f.t.Helper()
	must.Eventually(f.t, "a pause that holds no zone", func() bool {
		host.PauseWorker(pid)
		held := slices.ContainsFunc(host.Status().Zones, func(z metrics.ZoneStatus) bool { return z.Error != "" })
		if held {
			host.SignalWorker(pid, syscall.SIGCONT)
		}
		return !held
	})
}

// keptWarm checks that a key which nobody has written was not purged.
func (f *fleet) keptWarm(key string, hosts ...*harness.Server) {
	f.t.Helper()
	for _, host := range hosts {
		if level := f.do(host, http.MethodGet, "/cache/"+key, "").Header.Get("X-Cache"); level == "L3" {
			f.t.Errorf("%s loaded %q again", host.Addr, key)
		}
	}
}

// traffic reads from the hosts until the test ends, and fails it if a request fails.
func (f *fleet) traffic(hosts ...*harness.Server) {
	var wg sync.WaitGroup
	f.t.Cleanup(wg.Wait)
	for _, host := range hosts {
		wg.Go(func() {
			for n := 0; f.t.Context().Err() == nil; n++ {
				r, err := harness.Fetch(nil, http.MethodGet, fmt.Sprint(host.URL, "/cache/traffic", n%8), "")
				if err != nil || r.Status != http.StatusOK {
					f.t.Errorf("a request failed: status %d, %v", r.Status, err)
					return
				}
				time.Sleep(20 * time.Millisecond)
			}
		})
	}
}

var relayInLog = regexp.MustCompile(`cluster: connected.* relay=(\d+)`)

// relay returns the pid of the host's latest relay that is alive and other than not.
func (f *fleet) relay(host *harness.Server, not int) (pid int) {
	f.t.Helper()
	must.Eventually(f.t, "a relay", func() bool {
		for _, match := range slices.Backward(relayInLog.FindAllStringSubmatch(host.Log(), -1)) {
			if pid, _ = strconv.Atoi(match[1]); pid != not && harness.Alive(pid) {
				return true
			}
		}
		return false
	})
	return pid
}
