package worker_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

const staleConf = `http {
	shared_dict pages 1m;
	cache pages { shm pages; ttl 1h; stale_while_revalidate 1m; }
	server { listen 127.0.0.1:8080; http2 on; %s }
}`

// session is a user value that has to be closed.
type session struct {
	user   string
	closed *atomic.Int32
}

func (s session) Close() error { s.closed.Add(1); return nil }

// signalling is an empty body that closes its channel when it is read.
type signalling chan struct{}

func (s signalling) Read([]byte) (int, error) { close(s); return 0, io.EOF }

// profiles is an app whose loader reads its handler's request, but only once it is released.
type profiles struct {
	cache     *mlcache.Cache[string]
	release   chan struct{}
	answering chan struct{} // closed when the server tries to send the answer of closed-hijack
	closed    atomic.Int32  // user A's sessions
	address   string
}

func startProfiles(t *testing.T, directives string) *profiles {
	p := &profiles{release: make(chan struct{}), answering: make(chan struct{})}
	app := workertest.Start(t, fmt.Sprintf(staleConf, directives), func(w *worker.Worker) (err error) {
		p.cache, err = worker.Cache[string](w, "pages")
		w.Handle("/{how}/{id}", p.show)
		return err
	})
	p.address = strings.TrimPrefix(app.URL, "http://")
	for _, id := range []string{"A", "B"} {
		must.OK(t, p.cache.Set(t.Context(), id, "old "+id))
	}
	must.OK(t, p.cache.Expire(t.Context(), "A"))
	return p
}

func (p *profiles) show(ctx *fasthttp.RequestCtx) {
	id, how := worker.Param(ctx, "id"), worker.Param(ctx, "how")
	own := session{id, new(atomic.Int32)}
	if id == "A" {
		own.closed = &p.closed
	}
	ctx.SetUserValue("session", own)
	load := func(context.Context, string) (string, error) {
		<-p.release
		s, _ := ctx.UserValue("session").(session)
		return fmt.Sprint(worker.Param(ctx, "id"), string(ctx.Request.Header.Peek("X-User")), s.user, p.closed.Load()), nil
	}
	var page string
	read := func() { page, _, _ = p.cache.Get(context.Background(), id, load) }
	if how == "aside" {
		done := make(chan struct{})
		go func() { defer close(done); read() }()
		<-done
	} else {
		read()
	}
	switch how {
	case "stream":
		worker.Stream(ctx, func(w *bufio.Writer) error { return must.Err(w.WriteString(page)) })
	case "broken-stream":
		ctx.SetBodyStream(iotest.ErrReader(io.ErrClosedPipe), -1)
	case "closed":
		ctx.Conn().Close()
	case "closed-hijack":
		ctx.Conn().Close()
		ctx.SetBodyStream(signalling(p.answering), -1)
		ctx.Hijack(func(net.Conn) {})
	case "hijack":
		ctx.SetBodyString(page)
		ctx.Hijack(func(net.Conn) {})
	default:
		ctx.SetBodyString(page)
	}
}

// sawItsOwnRequest releases the load of A.
func (p *profiles) sawItsOwnRequest(t *testing.T) {
	t.Helper()
	close(p.release)
	must.Equal(t, awaitLoaded(t, p.cache, "A"), "AAA0")
	must.Eventually(t, "A's session is closed", func() bool { return p.closed.Load() == 1 })
}

func TestARequestIsKeptWhileALoadInTheBackgroundMaySeeIt(t *testing.T) {
	const ofA, ofB = "Host: h\r\nX-User: A\r\n", "GET /plain/B HTTP/1.1\r\nHost: h\r\nX-User: B\r\n\r\n"
	for name, c := range map[string]struct {
		request, directives string
		closes              bool
	}{
		"plain":                  {request: "GET /plain/A HTTP/1.1\r\n" + ofA + "\r\n"},
		"from another goroutine": {request: "GET /aside/A HTTP/1.1\r\n" + ofA + "\r\n"},
		"with a body":            {request: "POST /plain/A HTTP/1.1\r\n" + ofA + "Content-Length: 2\r\n\r\nhi"},
		"with a chunked body":    {request: "POST /plain/A HTTP/1.1\r\n" + ofA + "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"},
		"with requests streamed": {request: "GET /plain/A HTTP/1.1\r\n" + ofA + "\r\n", directives: "request_buffering off;"},
		"a streamed answer":      {request: "GET /stream/A HTTP/1.1\r\n" + ofA + "\r\n"},
		"hijacked":               {request: "GET /hijack/A HTTP/1.1\r\n" + ofA + "\r\n", closes: true},
		"hijacked and closing":   {request: "GET /hijack/A HTTP/1.1\r\n" + ofA + "Connection: close\r\n\r\n", closes: true},
		"the client closes":      {request: "GET /plain/A HTTP/1.1\r\n" + ofA + "Connection: close\r\n\r\n", closes: true},
		"the server closes":      {request: "GET /plain/A HTTP/1.1\r\n" + ofA + "\r\n", directives: "keepalive_timeout 0;", closes: true},
		"a stream over HTTP/1.0": {request: "GET /stream/A HTTP/1.0\r\n" + ofA + "\r\n", closes: true},
	} {
		for _, pipelined := range []bool{false, true} {
			if pipelined && c.closes {
				continue
			}
			t.Run(fmt.Sprint(name, ", pipelined ", pipelined), func(t *testing.T) {
				p := startProfiles(t, c.directives)
				client := dialRaw(t, p.address)
				if pipelined {
					client.send(c.request + ofB + ofB[:10])
					must.Equal(t, client.answer(), "old A")
					must.Equal(t, client.answer(), "old B")
					client.send(ofB[10:])
				} else {
					client.send(c.request)
					must.Equal(t, client.answer(), "old A")
					if c.closes {
						must.Is(t, must.Err(client.in.ReadByte()), io.EOF)
						client.Close()
						client = dialRaw(t, p.address)
					}
					client.send(ofB)
				}
				must.Equal(t, client.answer(), "old B")
				client.Close()
				p.sawItsOwnRequest(t)
			})
		}
	}
}

func TestARequestIsKeptThoughItsAnswerFails(t *testing.T) {
	for _, how := range []string{"broken-stream", "closed", "closed-hijack"} {
		t.Run(how, func(t *testing.T) {
			p := startProfiles(t, "")
			client := dialRaw(t, p.address)
			client.send("GET /" + how + "/A HTTP/1.1\r\nHost: h\r\nX-User: A\r\n\r\n")
			_, _ = io.Copy(io.Discard, client.in) // however it ends
			if how == "closed-hijack" {           // the client sees the close while the handler still runs, and the load must outlast that
				<-p.answering
			}
			client = dialRaw(t, p.address)
			client.send("GET /plain/B HTTP/1.1\r\nHost: h\r\nX-User: B\r\n\r\n")
			must.Equal(t, client.answer(), "old B")
			client.Close()
			p.sawItsOwnRequest(t)
		})
	}
}

func TestARequestOfHTTP2IsKeptToo(t *testing.T) {
	p, transport := startProfiles(t, ""), &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	for _, id := range []string{"A", "B", "B"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+p.address+"/plain/"+id, nil)
		must.OK(t, err)
		request.Header.Set("X-User", id)
		response, err := transport.RoundTrip(request)
		must.OK(t, err)
		must.Equal(t, bodyOf(t, response), "old "+id)
	}
	p.sawItsOwnRequest(t)
}

// A ReverseProxy tells of a body that broke off only if it finds its server in the context.
func TestAProxyInTheBackgroundStoresNoBodyThatBrokeOff(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		_, _ = io.WriteString(w, "a part")
	}))
	defer origin.Close()
	target, err := url.Parse(origin.URL)
	must.OK(t, err)
	var cache *mlcache.Cache[string]
	app := workertest.Start(t, fmt.Sprintf(staleConf, ""), func(w *worker.Worker) (err error) {
		cache, err = worker.Cache[string](w, "pages")
		w.HandleHTTP(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			page, _, _ := cache.Get(r.Context(), "k", func(ctx context.Context, _ string) (string, error) {
				answer := httptest.NewRecorder()
				httputil.NewSingleHostReverseProxy(target).ServeHTTP(answer, r.Clone(ctx))
				return answer.Body.String(), nil
			})
			_, _ = io.WriteString(out, page)
		}))
		return err
	})
	storeExpired(t, cache, "k")
	must.Equal(t, app.Get("/").Body, "old")
	must.Eventually(t, "the load has failed", func() bool { return cache.Stats().LoadErrors == 1 })
	must.Equal(t, app.Get("/").Body, "old")
}

type rawClient struct {
	net.Conn
	t  *testing.T
	in *bufio.Reader
}

func dialRaw(t *testing.T, address string) rawClient {
	conn, err := net.Dial("tcp", address)
	must.OK(t, err)
	t.Cleanup(func() { conn.Close() })
	must.OK(t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	return rawClient{conn, t, bufio.NewReader(conn)}
}

func (c rawClient) send(text string) { must.OK(c.t, must.Err(io.WriteString(c, text))) }

func (c rawClient) answer() string {
	c.t.Helper()
	response, err := http.ReadResponse(c.in, nil)
	must.OK(c.t, err)
	return bodyOf(c.t, response)
}

func bodyOf(t *testing.T, response *http.Response) string {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must.OK(t, err)
	return string(body)
}

type ownKey struct{}

func TestALoadInTheBackgroundHasTheUserValuesOfTheMomentOfItsCall(t *testing.T) {
	var cache *mlcache.Cache[string]
	release := make(chan struct{})
	load := func(ctx context.Context, _ string) (string, error) {
		<-release
		return fmt.Sprint(ctx.Value("tenant"), " ", ctx.Value(ownKey{}), " ", ctx.Value("later")), nil
	}
	app := workertest.Start(t, fmt.Sprintf(staleConf, ""), func(w *worker.Worker) (err error) {
		cache, err = worker.Cache[string](w, "pages")
		w.Handle("/", func(ctx *fasthttp.RequestCtx) {
			derived, cancel := context.WithTimeout(context.WithValue(context.WithoutCancel(ctx), ownKey{}, "own"), time.Hour)
			defer cancel()
			for tenant, caller := range map[string]context.Context{"A": ctx, "B": derived} {
				ctx.SetUserValue("tenant", tenant)
				_, _, _ = cache.Get(caller, tenant, load)
			}
			ctx.SetUserValue("tenant", "C")
			ctx.SetUserValue("later", true)
		})
		return err
	})
	storeExpired(t, cache, "A", "B")
	app.Get("/")
	close(release)
	must.Equal(t, awaitLoaded(t, cache, "A"), "A <nil> <nil>")
	must.Equal(t, awaitLoaded(t, cache, "B"), "B own <nil>")
}

func TestARequestIsKeptForTheLoadsThatItsOwnLoadFansOutTo(t *testing.T) {
	var cache *mlcache.Cache[string]
	releasePage, releaseFragment := make(chan struct{}), make(chan struct{})
	var closed atomic.Int32
	app := workertest.Start(t, fmt.Sprintf(staleConf, ""), func(w *worker.Worker) (err error) {
		cache, err = worker.Cache[string](w, "pages")
		w.Handle("/other", func(*fasthttp.RequestCtx) {})
		w.Handle("/users/{id}", func(request *fasthttp.RequestCtx) {
			request.SetUserValue("session", session{closed: &closed})
			_, _, _ = cache.Get(request, "page", func(ctx context.Context, _ string) (string, error) {
				<-releasePage
				var fan sync.WaitGroup
				fan.Go(func() {
					_, _, _ = cache.Get(ctx, "fragment", func(context.Context, string) (string, error) {
						<-releaseFragment
						return fmt.Sprint(worker.Param(request, "id"), closed.Load()), nil
					})
				})
				fan.Wait()
				return "new", nil
			})
		})
		return err
	})
	storeExpired(t, cache, "page", "fragment")
	app.Get("/users/A")
	close(releasePage)
	awaitLoaded(t, cache, "page")
	for range 10 {
		app.Get("/other")
	}
	close(releaseFragment)
	must.Equal(t, awaitLoaded(t, cache, "fragment"), "A0")
}

func storeExpired(t *testing.T, cache *mlcache.Cache[string], keys ...string) {
	for _, key := range keys {
		must.OK(t, errors.Join(cache.Set(t.Context(), key, "old"), cache.Expire(t.Context(), key)))
	}
}

func awaitLoaded(t *testing.T, cache *mlcache.Cache[string], key string) string {
	t.Helper()
	must.Eventually(t, key+" is loaded", func() bool { return must.Err(cache.Peek(key)) == nil })
	e, _ := cache.Peek(key)
	return e.Value
}
