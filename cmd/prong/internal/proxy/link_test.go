package proxy

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/testutil/must"
)

const post = "POST / HTTP/1.1|Host: a|Content-Length: 1||x"

// warm leaves the proxy with one idle link.
func warm(r *rig, accept func() *peer) (client, upstream *peer) {
	r.t.Helper()
	client = r.send(get)
	upstream = accept().asked().say(ok)
	client.answered(200)
	return client, upstream
}

// changeIdleLink calls change with the link that the next request will get.
func changeIdleLink(r *rig, change func(*link)) {
	r.t.Helper()
	pooled, err := r.proxy.pool.AcquireConn(0, false)
	must.OK(r.t, err)
	change(pooled.Conn().(*seat).link)
	r.proxy.pool.ReleaseConn(pooled)
}

// stayYoung keeps a slow machine from making an idle link too old for a POST.
func stayYoung(l *link) { l.idleSince += int64(time.Hour) }

func TestAnIdleLinkThatHasEndedOrSpokenIsNotUsed(t *testing.T) {
	t.Parallel()
	overBothSchemes(t, rig{}, func(t *testing.T, r *rig, accept func() *peer) {
		client, upstream := warm(r, accept)
		for _, spoil := range []func(){func() { upstream.Close() }, func() { upstream.say("HTTP/1.1 408 Request Timeout|Content-Length: 0||") }} {
			spoil()
			changeIdleLink(r, func(l *link) {
				stayYoung(l)
				must.Eventually(t, "that arrives", func() bool { return l.raw.Control(l.poll) == nil && l.readable })
			})
			client.say(post)
			upstream = accept().asked()
			upstream.hear("x")
			upstream.say(ok)
			client.answered(200, "ok")
		}
	})
}

func TestWhatFollowsAnAnswerIsNobodysAnswer(t *testing.T) {
	t.Parallel()
	overBothSchemes(t, rig{}, func(t *testing.T, r *rig, accept func() *peer) {
		client := r.send("HEAD / HTTP/1.1|Host: a||")
		accept().asked().say("HTTP/1.1 200 OK|Content-Length: 45||HTTP/1.1 403 Forbidden|Content-Length: 0||")
		client.head()
		client.say(get)
		accept().asked().say(ok)
		client.answered(200, "ok")
	})
}

// An upstream that says more than its answer would say it once the link had gone to another client.
func TestALinkWhoseFramingIsInDoubtIsNotLentOn(t *testing.T) {
	t.Parallel()
	const head, withBody = "HEAD / HTTP/1.1|Host: a||", " / HTTP/1.1|Host: a|Content-Length: 1||x"
	for _, server := range []string{"", "request_buffering off;"} {
		for _, c := range []struct {
			request, answer string
			isAskedToClose  bool
			linksLeft       int
		}{
			{request: head, answer: "200 OK|Content-Length: 5"},
			{request: head, answer: "200 OK|Transfer-Encoding: chunked"},
			{request: head, answer: "200 OK|Content-Length: 0", linksLeft: 1},
			{request: get, answer: "304 Not Modified|Content-Length: 5"},
			{request: get, answer: "304 Not Modified", linksLeft: 1},
			{request: get, answer: "404 Not Found|Content-Length: 0", linksLeft: 1},
			{request: "GET" + withBody, answer: "200 OK|Content-Length: 0", isAskedToClose: true},
			{request: "DELETE" + withBody, answer: "204 No Content", isAskedToClose: true},
			{request: post, answer: "404 Not Found|Content-Length: 0"},
			{request: post, answer: "301 Moved Permanently|Content-Length: 0"},
		} {
			r, accept := rig{server: server}.raw(t)
			client, upstream := r.send(c.request), accept()
			isAskedToClose := strings.Contains(upstream.head(), "|Connection: close|")
			upstream.hear(strings.SplitAfter(c.request, "||")[1])
			upstream.say("HTTP/1.1 " + c.answer + "||")
			client.head()
			if links := r.proxy.pool.ConnsCount(); links != c.linksLeft || isAskedToClose != c.isAskedToClose {
				t.Errorf("%s %+v: %d links are left, and asking to close is %t", server, c, links, isAskedToClose)
			}
			client.Close()
		}
	}
}

func TestOnlyWhatIsSafeIsSentAgainAndOnlyOnce(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		server, request, said string
		isRepeated            bool
	}{
		"a GET":                 {request: get, isRepeated: true},
		"a PUT":                 {request: "PUT" + post[len("POST"):], isRepeated: true},
		"a POST":                {request: post},
		"a streamed PUT":        {request: "PUT" + post[len("POST"):], server: "request_buffering off;"},
		"a GET that was heeded": {request: get, said: "HTTP/1.1 2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, accept := rig{server: c.server}.raw(t)
			client, upstream := warm(r, accept)
			changeIdleLink(r, stayYoung)
			client.say(c.request)
			upstream.asked().say(c.said).Close()
			if c.isRepeated {
				again := accept().asked()
				again.hear(strings.SplitAfter(c.request, "||")[1])
				again.Close()
			}
			client.answered(502) // a further try would wait for an answer
		})
	}
}

func TestAPostTakesNoLinkThatMayBeAboutToClose(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client, old := warm(r, accept)
	changeIdleLink(r, func(l *link) { l.idleSince = sys.Now() - int64(time.Second) })
	client.say(post)
	accept().asked().say(ok)
	client.answered(200)
	must.Equal(t, old.rest(), "")
}

func TestAnUpstreamThatIsDownIs502AndLoggedOnce(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	for range 5 {
		client := r.send(get)
		accept().Close()
		client.answered(502)
	}
	must.Equal(t, strings.Count(r.log.String(), "\n"), 1)
	r.awaitNoLinks()
}

func TestAHandshakeIsLimitedByTheTimeoutAndByTheClient(t *testing.T) {
	t.Parallel()
	r, _ := rig{timeout: 50 * time.Millisecond}.rawTLS(t)
	r.send(get).answered(504)

	r, accept := rig{}.rawTLS(t)
	client, upstream := r.send(get), accept()
	client.Close()
	newPeer(t, upstream.Conn.(*tls.Conn).NetConn()).rest()
	r.awaitNoLinks()
}

func TestAnHTTPSUpstreamIsVerifiedByItsOwnName(t *testing.T) {
	t.Parallel()
	upstream := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "host %s, name %q", r.Host, r.TLS.ServerName)
	}))
	defer upstream.Close()
	roots := x509.NewCertPool()
	roots.AddCert(upstream.Certificate())
	rig{roots: roots}.start(t, upstream.URL).send(get).answered(200, `host a, name ""`)

	r := rig{roots: x509.NewCertPool()}.start(t, upstream.URL)
	r.send(get).answered(502)
	must.Say(t, r.log.String(), "TLS handshake", "certificate")
}

func TestManyClientsAtOnceEachGetTheirOwnAnswers(t *testing.T) {
	t.Parallel()
	const crowd, rounds = fasthttp.DefaultMaxConnsPerHost + 8, 3
	var arrived, clients sync.WaitGroup
	arrived.Add(crowd)
	r := rig{}.before(t, func(w http.ResponseWriter, request *http.Request) {
		body, _ := io.ReadAll(request.Body)
		if request.URL.Path == "/0" {
			arrived.Done()
			arrived.Wait()
		}
		_, _ = w.Write(body) // the client checks what it gets
	})
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: crowd}, Timeout: must.Patience}
	defer client.CloseIdleConnections()
	for id := range crowd {
		clients.Go(func() {
			for round := range rounds {
				want := strings.Repeat(fmt.Sprint(id, " "), 1+round*id*8)
				response, err := client.Post(fmt.Sprint(r.url, "/", round), "", strings.NewReader(want))
				if err != nil {
					t.Error(err)
					return
				}
				got, err := io.ReadAll(response.Body)
				if response.Body.Close(); err != nil || string(got) != want {
					t.Errorf("client %d got %.40q, %v", id, got, err)
				}
			}
		})
	}
	clients.Wait()
}

func TestALinkThatHasBeenSignedInIsNotLentOn(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	for _, scheme := range []string{"NTLM", "negotiate"} {
		client := r.send("GET / HTTP/1.1|Host: a|Authorization: " + scheme + " x||")
		accept().asked().say(ok)
		client.answered(200)
		must.Equal(t, r.proxy.pool.ConnsCount(), 0)
	}
}
