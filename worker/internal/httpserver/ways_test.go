package httpserver_test

import (
	"cmp"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"weak"

	"github.com/prong/prong/internal/testutil/must"
)

// This file runs one table of requests and misbehaving clients through every way in which a request is served.
// Each way must give the row's one outcome, which is what nginx does or RFC 9110 asks. A way that gives
// another needs a difference, and the manual must list that.

type way struct {
	name                     string
	netHTTP, http2, streamed bool
}

var ways = []way{
	{name: "fasthttp"},
	{name: "fasthttp unbuffered", streamed: true},
	{name: "nethttp", netHTTP: true},
	{name: "fasthttp h2", http2: true},
	{name: "fasthttp unbuffered h2", streamed: true, http2: true},
	{name: "nethttp h2", netHTTP: true, http2: true},
}

// An outcome is what the handler saw, what the client got, and what was logged: the access log's statuses,
// and then the messages of the error log.
type outcome struct{ saw, got, logged string }

const nothing = "nothing"

type trial struct {
	ask
	then    conduct
	want    outcome
	differs []difference
	orNewer []difference // what a later Go's net/http makes of it
}

// conduct is what a client does once it has sent what it is going to.
type conduct int

const (
	listens conduct = iota
	leaves
	leavesTheHandlerWaiting
	readsNothing
)

// A difference replaces those parts of an outcome that it has, in the ways that it is in.
type difference struct {
	in     func(way) bool
	manual string // how its row in docs/servers.md begins
	outcome
}

func (tr trial) outcomeIn(w way, differences []difference) outcome {
	want := tr.want
	for _, d := range differences {
		if d.in(w) {
			want = outcome{cmp.Or(d.saw, want.saw), cmp.Or(d.got, want.got), cmp.Or(d.logged, want.logged)}
		}
	}
	return want
}

func TestEveryWayOfServingGivesTheSameOutcome(t *testing.T) {
	t.Parallel()
	for name, tr := range trials {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var wg sync.WaitGroup
			for _, w := range ways {
				wg.Go(func() {
					t.Run(w.name, func(t *testing.T) {
						got, want := tr.run(t, w), tr.outcomeIn(w, tr.differs)
						if got != want && (tr.orNewer == nil || got != tr.outcomeIn(w, tr.orNewer)) {
							t.Errorf("\n got %+v\nwant %+v", got, want)
						}
					})
				})
			}
			wg.Wait()
		})
	}
}

func TestTheManualListsEachDifferenceBetweenTheWays(t *testing.T) {
	manual := must.Read(t, "../../../docs/servers.md")
	for name, tr := range trials {
		for _, d := range slices.Concat(tr.differs, tr.orNewer) {
			if !strings.Contains(manual, "\n| "+d.manual) {
				t.Errorf("%s: no row begins %q", name, d.manual)
			}
		}
	}
}

const (
	trialHeadLimit = 4 << 10
	trialBodyLimit = 1000
)

func (tr trial) configure(w way, handler *witness) func(*Config) {
	return func(cfg *Config) {
		limits := &cfg.Limits
		limits.HTTP2, limits.StreamRequests = w.http2, w.streamed
		limits.HeaderBuffers, limits.HeaderBufferSize, limits.ClientMaxBodySize = 1, trialHeadLimit, trialBodyLimit
		switch {
		case tr.then == readsNothing:
			limits.SendTimeout = short
		case tr.then == listens && tr.stopsIn == midHead:
			limits.ClientHeaderTimeout = short
		case tr.then == listens && tr.stopsIn == midBody:
			limits.ClientBodyTimeout = short
		}
		if w.netHTTP {
			withHTTP(handler.serveNetHTTP)(cfg)
		}
	}
}

// run also fails the test if anything of the connection stays in memory once the client has closed it.
func (tr trial) run(t *testing.T, w way) outcome {
	handler := &witness{waiting: make(chan struct{})}
	accessPath, withAccessLog := accessLog(t)
	r := serve(t, handler.serveFasthttp, withAccessLog, tr.configure(w, handler))
	c := r.dial()
	isOpen := func() bool { open, _ := r.Counts(); return open > 0 }
	must.Eventually(t, "the connection", isOpen)
	served := weak.Make(r.Only())
	if w.http2 {
		c.send(tr.overHTTP2(c))
	} else {
		c.send(tr.overHTTP1())
	}
	readAccessLog := func() string { r.cfg.Access.Flush(); return must.Read(t, accessPath) }

	var got string
	switch {
	case tr.then == leavesTheHandlerWaiting:
		must.Receive(t, handler.waiting)
	case tr.then == readsNothing:
		must.Eventually(t, "the answer's end", func() bool { return readAccessLog() != "" })
	case tr.then == leaves:
		c.leaveAfterSending()
	case w.http2:
		got = c.hearHTTP2()
	default:
		got = c.hearHTTP1(tr.ask)
	}
	c.Close()
	must.Eventually(t, "the connection's memory to be freed", func() bool {
		if isOpen() {
			return false
		}
		runtime.GC()
		return served.Value() == nil
	})

	var logged []string
	for _, m := range accessStatus.FindAllStringSubmatch(readAccessLog(), -1) {
		logged = append(logged, m[1])
	}
	for _, m := range errorMessage.FindAllStringSubmatch(r.log.String(), -1) {
		logged = append(logged, m[1])
	}
	return outcome{cmp.Or(handler.String(), nothing), cmp.Or(got, nothing), cmp.Or(strings.Join(logged, ", "), nothing)}
}

var (
	accessStatus = regexp.MustCompile(`" (\d{3}) \d+ "`)
	errorMessage = regexp.MustCompile(`msg="([^"]*)"`)
)
