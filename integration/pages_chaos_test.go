//go:build linux && !prong_portable

package integration

import (
	"context"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// TestResponseCacheUnderChaos has many users ask a failing origin through the cache, while pages change and
// are invalidated, and workers are killed and reloaded. Each answer must be one that the origin could have
// given that client. The seed fixes the choices; their timing is the machine's.
func TestResponseCacheUnderChaos(t *testing.T) {
	t.Parallel()
	for _, front := range []string{"proxy", "Middleware", "Handler"} {
		for _, setup := range []string{oneHost, twoHosts, lenientBlock} {
			t.Run(front+"/"+setup, func(t *testing.T) {
				t.Parallel()
				if isQuick := setup == twoHosts && front == "proxy" || setup == oneHost && front != "proxy"; !isQuick && !isChaosTimeGiven() {
					harness.Long(t, "keeps up a load")
				}
				startPagesChaos(t, front, setup).run()
			})
		}
	}
}

const (
	oneHost      = "one host"
	twoHosts     = "two hosts"
	lenientBlock = "lenient block" // one host, whose cache block serves stale pages too
)

type pagesChaos struct {
	t         *testing.T
	front     string
	origin    *chaosOrigin
	hosts     []*chaosHost
	redis     *redistest.Server // nil with one host
	isLenient bool
	done      atomic.Bool

	mu      sync.Mutex
	seen    map[string]int // how often each thing has happened
	awaited []string       // those without which the run would show too little
}

type chaosHost struct {
	*harness.Server
	workers int

	// These are guarded by the run's mutex.
	dropped   map[*pageURL]time.Time // see pageVisit
	isKilling bool
	killed    time.Time // when the last victim was gone
}

func chaosRandom(stream int) *rand.Rand { return rand.New(rand.NewPCG(*chaosSeed, uint64(stream))) }

func startPagesChaos(t *testing.T, front, setup string) *pagesChaos {
	c := &pagesChaos{t: t, front: front, origin: newChaosOrigin(chaosRandom(100)), seen: map[string]int{}, awaited: []string{
		"hit", "hit with credentials", "hit in gzip", "hit after an invalidation", "stale while revalidating", "stale for an error", "revalidated",
		"206 from the store", "304 from the store", "HEAD from the store", "cookie", "too large", "broken body", "5xx", "client left",
		"invalidate", "delete", "purge", "unsafe method", "verb", "kill", "reload",
	}}
	origin := httptest.NewServer(c.origin)
	t.Cleanup(origin.Close)
	conf := pagesConf{front: front, origin: origin.URL, workers: 4}
	switch setup {
	case twoHosts:
		c.redis = redistest.Start(t)
		conf.workers, conf.redis, c.awaited = 2, c.redis, append(c.awaited, "remote hit", "relayed")
	case lenientBlock:
		c.isLenient, conf.block = true, "stale_while_revalidate 100ms; resurrect_ttl 200ms; soft_timeout 15ms; refresh_ahead 10ms;"
	}
	for range 4 / conf.workers {
		c.hosts = append(c.hosts, &chaosHost{Server: conf.start(t), workers: conf.workers, dropped: map[*pageURL]time.Time{}})
	}
	return c
}

func (c *pagesChaos) note(what string, hasHappened bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if hasHappened {
		c.seen[what]++
	}
}

func (c *pagesChaos) missing() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.awaited), func(what string) bool { return c.seen[what] > 0 })
}

func (c *pagesChaos) goesOn() bool { return !c.done.Load() && !c.t.Failed() }

func isChaosTimeGiven() (isGiven bool) {
	flag.Visit(func(f *flag.Flag) { isGiven = isGiven || f.Name == "chaos" })
	return isGiven
}

func pagesChaosTime() time.Duration {
	if !isChaosTimeGiven() && harness.RunsLong() {
		return 10 * time.Second
	}
	return *chaosTime
}

func (c *pagesChaos) run() {
	t, began := c.t, time.Now()
	var load sync.WaitGroup
	halt := func() { c.done.Store(true); load.Wait() }
	defer func() {
		halt()
		t.Logf("seed %d, %v, %d calls of the origin: %v", *chaosSeed, time.Since(began).Round(time.Second), c.origin.count.Load(), c.seen)
	}()
	const clients = 16
	for i := range clients {
		load.Go(func() { c.browse(i) })
	}
	load.Go(func() { c.edit(chaosRandom(101)) })

	// However slow the machine, the run lasts until everything has happened.
	r, end := chaosRandom(102), began.Add(pagesChaosTime())
	for turn := 0; c.goesOn() && (time.Now().Before(end) || len(c.missing()) > 0); turn++ {
		if time.Since(end) > 4*must.Patience {
			t.Fatalf("seed %d: these never happened: %q", *chaosSeed, c.missing())
		}
		time.Sleep(time.Duration(100+r.IntN(300)) * time.Millisecond)
		c.disturb(r, turn)
		if c.redis != nil {
			c.awaitRelay(c.hosts[turn%2], c.hosts[1-turn%2])
		}
	}
	halt()
	for _, host := range c.hosts {
		host.AwaitWorkers(host.workers)
		host.MustRun("zone", "check", "pages")
		if log := host.Log(); strings.Contains(log, "panic") || strings.Contains(log, "goroutine ") {
			t.Errorf("seed %d: something has panicked", *chaosSeed)
		}
	}
}

func (c *pagesChaos) disturb(r *rand.Rand, turn int) {
	host, pick := oneOf(r, c.hosts...), r.Int()
	workers := host.AwaitWorkers(host.workers)
	switch turn % 12 {
	case 1, 5:
		must.OK(c.t, host.Tell(control.Reload))
		c.note("reload", true)
	case 9:
		must.OK(c.t, host.Tell(control.Upgrade))
		c.note("upgrade", true)
	case 0, 3, 6, 7, 10:
		c.mu.Lock()
		host.isKilling = true
		c.mu.Unlock()
		victim := workers[pick%len(workers)]
		host.SignalWorker(victim, syscall.SIGKILL)
		harness.AwaitExit(c.t, victim)
		c.mu.Lock()
		host.isKilling, host.killed = false, time.Now()
		c.mu.Unlock()
		host.AwaitWorkers(host.workers, victim)
		c.note("kill", true)
	}
	remote := host.Status().Caches[0].Remote
	c.note("remote hit", remote != nil && remote.Hits > 0)
}

// awaitRelay waits until the invalidations that have returned on one host have reached the other, which
// must honour them from then on. It marks the stream's end with malformed entries, which the hosts count.
// A new relay may count the last mark again, so one would not do.
func (c *pagesChaos) awaitRelay(from, to *chaosHost) {
	c.mu.Lock()
	dropped := maps.Clone(from.dropped)
	c.mu.Unlock()
	await := func(host *chaosHost, what string, holds func(*metrics.ClusterStatus) bool) {
		must.Eventually(c.t, what, func() bool { return holds(host.Status().Cluster) })
	}
	await(from, "an empty backlog", func(s *metrics.ClusterStatus) bool { return s.Connected && s.Backlog == 0 })
	for range 3 {
		before := [...]uint64{from.Status().Cluster.Malformed, to.Status().Cluster.Malformed}
		c.redis.Do("XADD", "prong:default", "*", "a", "mark")
		for i, host := range [...]*chaosHost{from, to} {
			await(host, "the mark", func(s *metrics.ClusterStatus) bool { return s.Malformed > before[i] })
		}
	}
	for u, began := range dropped {
		c.drop(to, began, u)
	}
	c.note("relayed", len(dropped) > 0)
}

func (c *pagesChaos) drop(host *chaosHost, began time.Time, urls ...*pageURL) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, u := range urls {
		if began.After(host.dropped[u]) {
			host.dropped[u] = began
		}
	}
}

// edit changes pages and invalidates them. It mostly spares those with short lives, so that they get to expire.
func (c *pagesChaos) edit(r *rand.Rand) {
	for turn := 0; c.goesOn(); turn++ {
		time.Sleep(time.Duration(r.IntN(60)) * time.Millisecond)
		host, u := oneOf(r, c.hosts...), oneOf(r, c.origin.urls...)
		if r.IntN(8) > 0 {
			u = oneOf(r, c.origin.urls[len(c.origin.urls)/2-1:]...)
		}
		if r.IntN(3) > 0 {
			u.change(r)
		}
		how, argument, urls := oneOf(r, "", "invalidate", "delete", "unsafe method", "unsafe method"), u.String(), []*pageURL{u}
		if turn%150 == 3 {
			how, argument, urls = "purge", "", c.origin.urls
		} else if how == "invalidate" {
			argument, urls = u.tag, slices.DeleteFunc(slices.Clone(c.origin.urls), func(other *pageURL) bool { return other.tag != u.tag })
		}
		began, hasReturned := time.Now(), false // a kill may cut it short, and then it promises nothing
		switch byVerb := r.IntN(4) == 0 || c.front == "proxy"; {
		case how == "":
		case how == "unsafe method" && r.IntN(3) == 0:
			hasReturned = c.send(host, http.MethodPost, u.host, "/form", u.target)
		case how == "unsafe method":
			hasReturned = c.send(host, oneOf(r, http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodPatch), u.host, u.target, "")
		case byVerb:
			hasReturned = host.Run(strings.Fields("cache "+how+" main "+argument)...).Code == 0
			c.note("verb", hasReturned)
		default:
			hasReturned = c.send(host, http.MethodPost, u.host, "/-/"+how, argument)
		}
		if c.note(how, hasReturned); hasReturned {
			c.drop(host, began, urls...)
		}
	}
}

func (c *pagesChaos) send(host *chaosHost, method, site, target, argument string) (isDone bool) {
	got, err := askSite(nil, host.Server, method, site, target, "X-Argument", argument)
	if err == nil && got.Status != http.StatusNoContent {
		c.t.Errorf("seed %d: %s %s: got %d %q", *chaosSeed, method, target, got.Status, got.Body)
	}
	return err == nil
}

// A chaosClient has one connection to one host, and is a different user in each request.
type chaosClient struct {
	*rand.Rand
	host      *chaosHost
	transport *http.Transport
	lastWhole time.Time // when its last request began that got a whole answer
	// validators are those of the URL's last answer, which may have been another user's.
	validators map[*pageURL]http.Header
}

func (c *pagesChaos) browse(id int) {
	client := &chaosClient{Rand: chaosRandom(id), host: c.hosts[id%len(c.hosts)], validators: map[*pageURL]http.Header{},
		transport: &http.Transport{DisableCompression: true, Protocols: new(http.Protocols)}}
	defer client.transport.CloseIdleConnections()
	client.transport.Protocols.SetUnencryptedHTTP2(id%3 == 0)
	client.transport.Protocols.SetHTTP1(id%3 != 0)
	for n := 0; c.goesOn(); n++ {
		u := oneOf(client.Rand, c.origin.urls...)
		if client.IntN(2) == 0 { // all clients favour one URL for a while, and so form crowds
			u = c.origin.urls[time.Now().UnixMilli()/100%int64(len(c.origin.urls))]
		}
		v := c.visit(client, u, fmt.Sprint(id, ".", n))
		call, err := c.origin.judge(v)
		if err != nil {
			c.t.Errorf("seed %d: a wrong answer from %s: %v\n%v\nthe origin's answer: %v", *chaosSeed, client.host.Addr, err, v, call)
		} else if call != nil {
			c.tally(v, call)
			client.validators[u] = v.response.Header
		}
		if client.IntN(20) == 0 {
			client.transport.CloseIdleConnections() // to move among the workers
		}
		time.Sleep(time.Duration(client.IntN(10)) * time.Millisecond)
	}
}

func (client *chaosClient) header(u *pageURL, id string) http.Header {
	r, h := client.Rand, http.Header{"X-Request": {id}}
	set := func(percent int, name string, values ...string) {
		if value := oneOf(r, values...); r.IntN(100) < percent && value != "" {
			h.Set(name, value)
		}
	}
	set(40, "Cookie", fmt.Sprint("user=", r.IntN(8)))
	set(15, "Authorization", fmt.Sprint("Bearer ", r.IntN(3)))
	set(80, "Accept-Language", "en", "de", "fr")
	set(100, "Accept-Encoding", slices.Concat(codingsWithGzip, codingsWithout)...)
	set(15, "If-None-Match", client.validators[u].Get("Etag"))
	set(15, "If-Modified-Since", client.validators[u].Get("Last-Modified"))
	from := r.IntN(4000)
	set(20, "Range", fmt.Sprintf("bytes=%d-%d", from, from+r.IntN(4000)), fmt.Sprintf("bytes=%d-", from), fmt.Sprintf("bytes=-%d", from+1))
	set(20, "If-Range", client.validators[u].Get("Etag"))
	set(3, "Cache-Control", "no-store", "no-cache", "max-stale")
	set(35, "X-Fault", originQuirks...)
	set(20, "X-Fault", originFailures...)
	set(1, "X-Fault", verySlowBody)
	return h
}

func (c *pagesChaos) visit(client *chaosClient, u *pageURL, id string) *pageVisit {
	r, host, patience := client.Rand, client.host, must.Patience
	leaves := r.IntN(20) == 0
	if leaves {
		patience = time.Duration(r.IntN(20_000)) * time.Microsecond
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	method := http.MethodGet
	if r.IntN(10) == 0 {
		method = http.MethodHead
	}
	v := &pageVisit{url: u, isLenient: c.isLenient, request: httptest.NewRequestWithContext(ctx, method, host.URL+u.target, http.NoBody)}
	v.request.RequestURI, v.request.Host, v.request.Header, v.request.ContentLength = "", u.host, client.header(u, id), 0
	c.mu.Lock()
	v.dropped, v.began = host.dropped[u], time.Now()
	c.mu.Unlock()
	response, err := client.transport.RoundTrip(v.request)
	if err == nil {
		v.body, err = io.ReadAll(response.Body)
		response.Body.Close()
	}
	v.response, v.err = response, err
	hasLeft := v.err != nil && ctx.Err() != nil
	if hasLeft && !leaves {
		c.t.Errorf("seed %d: a request hangs: %v", *chaosSeed, v)
	}
	c.note("client left", hasLeft)
	c.mu.Lock()
	v.mayBreak = hasLeft || host.isKilling || host.killed.After(client.lastWhole)
	c.mu.Unlock()
	if v.err == nil {
		client.lastWhole = v.began
	}
	return v
}

func (c *pagesChaos) tally(v *pageVisit, call *originCall) {
	status, own := v.response.StatusCode, visitorOf(v.request.Header)
	isHit := call.request != v.request.Header.Get("X-Request")
	for what, hasHappened := range map[string]bool{
		"answer":                    true,
		"hit":                       isHit,
		"hit with credentials":      isHit && call.byUser && own.cookie != "",
		"hit in gzip":               isHit && call.isCompressedFor(own),
		"hit after an invalidation": isHit && !v.dropped.IsZero(),
		"stale while revalidating":  v.isStale() && call.ifError == 0,
		"stale for an error":        v.isStale() && call.whileRevalidating == 0,
		"revalidated":               strings.Contains(v.cacheStatus(), "fwd-status=304"),
		"206 from the store":        isHit && status == http.StatusPartialContent,
		"304 from the store":        isHit && status == http.StatusNotModified,
		"HEAD from the store":       isHit && v.request.Method == http.MethodHead,
		"cookie":                    v.response.Header.Get("Set-Cookie") != "",
		"too large":                 len(v.body) > 300<<10,
		"broken body":               v.err != nil && !v.mayBreak,
		"5xx":                       status >= http.StatusInternalServerError,
	} {
		c.note(what, hasHappened)
	}
}
