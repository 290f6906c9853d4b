//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

const (
	siteName    = "site.test"
	siteWorkers = 4
	longLived   = "public, max-age=600"
)

// A cachedSite is the pages app before an origin which does as each request's headers say:
//
//	X-Control  is its Cache-Control
//	X-Status   is its status
//	X-Meet     names a meeting, at which it waits
//
// The answer varies on Accept-Language, and its body is that language and the number of the call for its path.
type cachedSite struct {
	*harness.Server
	*siteOrigin
	t    *testing.T
	conf pagesConf
}

type siteOrigin struct {
	mu       sync.Mutex
	calls    map[string]int
	meetings map[string]*meeting
}

// A meeting holds requests in the origin until it ends.
type meeting struct {
	name    string
	arrived atomic.Int64
	ended   chan struct{}
}

func newCachedSite(t *testing.T, front string) *cachedSite {
	o := &siteOrigin{calls: map[string]int{}, meetings: map[string]*meeting{}}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.calls[r.URL.Path]++
		call, m := o.calls[r.URL.Path], o.meetings[r.Header.Get("X-Meet")]
		o.mu.Unlock()
		if m != nil {
			m.arrived.Add(1)
			select {
			case <-m.ended:
			case <-t.Context().Done():
			}
		}
		maps.Copy(w.Header(), http.Header{
			"Cache-Control": r.Header["X-Control"], "Vary": {"Accept-Language"}, "Etag": {`"same"`}, "Cache-Tag": {"tag" + r.URL.Path},
		})
		if status, err := strconv.Atoi(r.Header.Get("X-Status")); err == nil {
			w.WriteHeader(status)
		}
		fmt.Fprint(w, r.Header.Get("Accept-Language"), call)
	}))
	t.Cleanup(origin.Close)
	return &cachedSite{siteOrigin: o, t: t, conf: pagesConf{front: front, origin: origin.URL, workers: siteWorkers}}
}

func (s *cachedSite) start() *cachedSite {
	s.Server = s.conf.start(s.t)
	return s
}

func withEachFront(t *testing.T, test func(t *testing.T, s *cachedSite)) {
	t.Parallel()
	for _, front := range []string{"Middleware", "Handler"} {
		t.Run(front, func(t *testing.T) {
			t.Parallel()
			test(t, newCachedSite(t, front))
		})
	}
}

func (o *siteOrigin) newMeeting() *meeting {
	o.mu.Lock()
	defer o.mu.Unlock()
	m := &meeting{name: fmt.Sprint(len(o.meetings) + 1), ended: make(chan struct{})}
	o.meetings[m.name] = m
	return m
}

func (m *meeting) await(t *testing.T, n int) {
	t.Helper()
	must.Eventually(t, fmt.Sprint(n, " requests are in the origin together"), func() bool { return m.arrived.Load() >= int64(n) })
}

// A workersClient keeps its connection to one worker.
type workersClient struct {
	*http.Client
	pid int
}

func (s *cachedSite) clientOfEachWorker() (clients []workersClient) {
	s.t.Helper()
	for _, pid := range s.AwaitWorkers(siteWorkers) {
		clients = append(clients, workersClient{pid: pid})
	}
	must.Eventually(s.t, "a connection to each worker", func() bool {
		client := harness.NewClient(s.t)
		got, err := askSite(client, s.Server, http.MethodGet, siteName, "/-/who")
		must.OK(s.t, err)
		if i := slices.IndexFunc(clients, func(c workersClient) bool { return strconv.Itoa(c.pid) == got.Header.Get("X-Worker") }); i >= 0 {
			clients[i].Client = client
		}
		return !slices.ContainsFunc(clients, func(c workersClient) bool { return c.Client == nil })
	})
	return clients
}

// askEach starts a request of each client. The function that it returns gives their bodies, sorted.
func (s *cachedSite) askEach(clients []workersClient, path string, headers ...string) (bodies func() string) {
	answers := make(chan string, len(clients))
	for _, c := range clients {
		go func() {
			got, err := askSite(c.Client, s.Server, http.MethodGet, siteName, path, headers...)
			if err != nil || got.Header.Get("X-Worker") != strconv.Itoa(c.pid) {
				got.Body = fmt.Sprintf("[from worker %q: %v]", got.Header.Get("X-Worker"), err)
			}
			answers <- got.Body
		}()
	}
	return func() string {
		s.t.Helper()
		var all []string
		for range clients {
			all = append(all, must.Receive(s.t, answers))
		}
		slices.Sort(all)
		return strings.Join(all, " ")
	}
}

func (s *cachedSite) waits() uint64 { return s.Status().Caches[0].Waits }

// gather holds the first client's request in the origin, and returns once the others wait for it.
func (s *cachedSite) gather(clients []workersClient, path, control string, others ...string) (held *meeting, leader, crowd func() string) {
	s.t.Helper()
	held, waits := s.newMeeting(), s.waits()+uint64(len(clients)-1)
	leader = s.askEach(clients[:1], path, "X-Control", control, "X-Meet", held.name)
	held.await(s.t, 1)
	crowd = s.askEach(clients[1:], path, append(others, "X-Control", control)...)
	must.Eventually(s.t, "the other workers wait", func() bool { return s.waits() >= waits })
	return held, leader, crowd
}

// want checks a GET's body, and a part of its Cache-Status.
func (s *cachedSite) want(body, status, path, language string, headers ...string) {
	s.t.Helper()
	got, err := askSite(nil, s.Server, http.MethodGet, siteName, path, append([]string{"Accept-Language", language, "X-Control", longLived}, headers...)...)
	must.OK(s.t, err)
	if got.Body != body || !strings.Contains(got.Header.Get("Cache-Status"), status) {
		s.t.Fatalf("GET %s in %q: got %d %q with %q, want %q with %q", path, language, got.Status, got.Body, got.Header.Get("Cache-Status"), body, status)
	}
}

// wantVariants checks that a path's three variants are those of the calls from first on.
func (s *cachedSite) wantVariants(first int, status, path string) {
	s.t.Helper()
	for i, language := range []string{"en", "de", "fr"} {
		s.want(fmt.Sprint(language, first+i), status, path, language)
	}
}

func (s *cachedSite) checkCrowds() {
	t, clients := s.t, s.clientOfEachWorker()
	held, leader, crowd := s.gather(clients, "/public", longLived)
	close(held.ended)
	must.Equal(t, leader()+" "+crowd(), "1 1 1 1")

	for path, control := range map[string]string{"/private": "private, max-age=600", "/no-cache": "public, no-cache"} {
		t.Log("those who waited ask side by side:", control)
		together := s.newMeeting()
		held, leader, crowd = s.gather(clients, path, control, "X-Meet", together.name)
		close(held.ended)
		together.await(t, siteWorkers-1)
		close(together.ended)
		must.Equal(t, leader()+" "+crowd(), "1 2 3 4")

		t.Log("from then on nobody waits")
		together, waits := s.newMeeting(), s.waits()
		crowd = s.askEach(clients, path, "X-Control", control, "X-Meet", together.name)
		together.await(t, siteWorkers)
		close(together.ended)
		must.Equal(t, crowd(), "5 6 7 8")
		must.Equal(t, s.waits(), waits)
	}

	t.Log("a killed leader frees the crowd, long before its lock would expire")
	held, _, crowd = s.gather(clients, "/killed", longLived)
	s.mu.Lock()
	s.meetings[held.name] = nil // the leader's client asks again, and may be the one to take over
	s.mu.Unlock()
	s.SignalWorker(clients[0].pid, syscall.SIGKILL)
	must.Equal(t, crowd(), "2 2 2")
	s.AwaitWorkers(siteWorkers, clients[0].pid)
}

func TestResponseCacheCrowdsSpanWorkers(t *testing.T) {
	withEachFront(t, func(_ *testing.T, s *cachedSite) { s.start().checkCrowds() })
}

func (s *cachedSite) change(verb control.Verb) {
	s.t.Helper()
	old := s.Workers()
	must.OK(s.t, s.Tell(verb))
	s.AwaitWorkers(siteWorkers, old...)
}

// checkPagesOutlast stores pages and drops one, and checks them all after each change.
func (s *cachedSite) checkPagesOutlast(changes ...func()) {
	s.wantVariants(1, "stored", "/kept")
	const expired = "public, max-age=0, stale-if-error=600"
	s.want("en1", "stored", "/expired", "en", "X-Control", expired)
	s.want("de2", "stored", "/expired", "de", "X-Control", expired)
	s.wantVariants(1, "stored", "/dropped")
	for i, change := range changes {
		s.MustRun("cache", "delete", "main", "http://"+siteName+"/dropped")
		change()
		s.wantVariants(1, "hit", "/kept")
		s.want("en1", "hit; ttl=-", "/expired", "en", "X-Status", "503")
		s.want("de2", "hit; ttl=-", "/expired", "de", "X-Status", "503")
		s.wantVariants(4+3*i, "stored", "/dropped")
	}
	s.MustRun("retag", "tag/kept")
	s.wantVariants(4, "stored", "/kept")
}

func (s *cachedSite) reload()  { s.change(control.Reload) }
func (s *cachedSite) upgrade() { s.change(control.Upgrade) }
func (s *cachedSite) restart() { s.Stop(); s.Start() }

func TestResponseCacheOutlastsAReloadAnUpgradeAndARestart(t *testing.T) {
	withEachFront(t, func(_ *testing.T, s *cachedSite) { s.start().checkPagesOutlast(s.reload, s.upgrade, s.restart) })
}

func TestResponseCacheOfAnotherVersionCountsAsAbsent(t *testing.T) {
	t.Parallel()
	s := newCachedSite(t, "Handler").start()
	s.wantVariants(1, "stored", "/page")
	for i, change := range []func(){s.reload, s.restart} {
		s.want(fmt.Sprint("en", 1+2*i), "stored", "/expired", "en", "X-Control", "max-age=0, stale-if-error=600")
		s.conf.more = fmt.Sprintf("set version v%d;", i)
		s.WriteConf(s.conf.String())
		change()
		s.wantVariants(4+3*i, "stored", "/page")
		s.wantVariants(4+3*i, "hit", "/page")
		s.want(fmt.Sprint("en", 2+2*i), "fwd=uri-miss", "/expired", "en", "X-Status", "503", "X-Control", "")
	}
}

func TestResponseCacheOfTwoHostsLoadsOnceAndDropsEveryVariant(t *testing.T) {
	withEachFront(t, func(t *testing.T, a *cachedSite) {
		a.conf.redis = redistest.Start(t)
		b := new(*a).start()
		a.start()
		clientsOfA, clientsOfB := a.clientOfEachWorker(), b.clientOfEachWorker()
		a.want("en1", "stored", "/shared", "en")
		b.want("en1", "hit", "/shared", "en")

		held, leader, crowd := a.gather(clientsOfA, "/cold", longLived)
		others := b.askEach(clientsOfB, "/cold", "X-Control", longLived)
		must.Eventually(t, "the other host waits", func() bool { return b.Status().Caches[0].Remote.Waits > 0 })
		close(held.ended)
		must.Equal(t, leader()+" "+crowd()+" "+others(), "1 1 1 1 1 1 1 1")

		a.wantVariants(1, "stored", "/page")
		b.wantVariants(1, "hit", "/page")
		got, err := askSite(nil, a.Server, http.MethodPost, siteName, "/-/delete", "X-Argument", "http://"+siteName+"/page")
		must.OK(t, err)
		must.Equal(t, got.Status, http.StatusNoContent)
		(&fleet{t: t}).relayed(a.conf.redis, a.Server, b.Server)
		b.wantVariants(4, "stored", "/page")
		a.wantVariants(4, "hit", "/page")
	})
}

func TestResponseCacheIsInvalidatedByAnAppsVerb(t *testing.T) {
	t.Parallel()
	s := newCachedSite(t, "Middleware").start()
	clients := s.clientOfEachWorker()
	s.wantVariants(1, "stored", "/other")
	must.Equal(t, s.askEach(clients, "/page", "X-Control", longLived)(), "1 1 1 1")
	s.MustRun("retag", "tag/page")
	must.Equal(t, s.askEach(clients, "/page", "X-Control", longLived)(), "2 2 2 2")
	s.wantVariants(1, "hit", "/other")
}

// checkResults needs a server that has had no request, and that writes access.log. field is a pattern with a %s for the result.
func (s *cachedSite) checkResults(field string) {
	s.want("en1", "stored", "/counted", "en", "X-Control", "max-age=0, stale-if-error=600")
	s.want("en1", "hit; ttl=-", "/counted", "en", "X-Status", "503")
	s.want("en1", "hit; ttl=-", "/counted", "en", "X-Status", "503")
	s.want("en1", "fwd-status=304", "/counted", "en", "X-Status", "304")
	for i := range 4 {
		s.want("en1", "hit", "/counted", "en")
		if i < 3 {
			s.want(fmt.Sprint("en", i+1), "fwd", "/passed", "en", "X-Control", "no-store")
		}
	}
	s.reload()
	status, exposition := s.MustRun("status"), s.GetAdmin("/metrics").Body
	for result, count := range map[string]int{"miss": 1, "stale": 2, "revalidated": 1, "hit": 4, "pass": 3} {
		series := fmt.Sprintf(`prong_app_http_cache_requests_total{cache="main",result=%q}`, result)
		must.Say(s.t, exposition, fmt.Sprintf("%s %d\n", series, count))
		must.Say(s.t, status, fmt.Sprintf(" %d  %s\n", count, series))
		must.Eventually(s.t, fmt.Sprint(count, " lines with ", result), func() bool {
			return strings.Count(s.ReadFile("access.log"), fmt.Sprintf(field, result)) == count
		})
	}
}

func TestResponseCacheTellsItsResults(t *testing.T) {
	t.Parallel()
	for format, field := range map[string]string{"combined": `cache="%s"`, "json": `"cache":"%s"`} {
		t.Run(format, func(t *testing.T) {
			withEachFront(t, func(_ *testing.T, s *cachedSite) {
				s.conf.more = "access_log access.log " + format + ";"
				s.start().checkResults(field)
			})
		})
	}
}

func TestResponseCacheWorksUnderTheReleasesMaster(t *testing.T) {
	withEachFront(t, func(t *testing.T, s *cachedSite) {
		release, current := harness.BuildRelease(t, releasesFleet), harness.App(t, "pages")
		s.conf.more = "access_log access.log json;"
		s.Server = harness.New(t, "", s.conf.String())
		install(t, s.Server, release)
		s.Start()
		s.AwaitWorkers(siteWorkers)
		install(t, s.Server, current)
		s.reload()
		s.checkResults(`"cache":"%s"`)
		s.checkCrowds()
		s.checkPagesOutlast(s.reload, s.upgrade, s.restart)
	})
}
