package proxy

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAnAnswersHeadComesAsItWasSent(t *testing.T) {
	t.Parallel()
	dates := make(chan string, 1)
	r, accept := rig{between: func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			next(ctx)
			dates <- string(ctx.Response.Header.Peek("Date"))
		}
	}}.raw(t)
	client := r.send(get)
	accept().asked().say("HTTP/1.1 299 Odd|Date: Sun, 06 Nov 1994 08:49:37 GMT|Connection: x-own, Content-Length, close|X-Own: 1|Keep-Alive: 5|Link: 1|" +
		"Proxy-Authenticate: x|Upgrade: h2|Trailer: Host|Link: 2|Set-Cookie: a=1|Set-Cookie: a=2; Path=/|Link : 3|X-Folded: a|\t b|" +
		"Content-Encoding: gzip\nContent-Encoding: br|Content-Length: 2||ok")
	head := client.head()
	must.Say(t, head, "HTTP/1.1 299 Odd|", "|Link: 1|Link: 2|Link: 3|", "|Set-Cookie: a=1|Set-Cookie: a=2; Path=/|", "|X-Folded: a b|",
		"|Content-Encoding: gzip, br|", "|Content-Length: 2|")
	mustLack(t, head, "Content-Type", "Server", "Connection", "X-Own", "Keep-Alive", "Proxy-", "Upgrade", "Trailer")
	client.hear("ok")
	must.Equal(t, <-dates, "Sun, 06 Nov 1994 08:49:37 GMT")
}

func TestAnswersWithoutABodyKeepTheClientsConnection(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client := r.send("")
	var upstream *peer
	for _, c := range [][3]string{
		{"HEAD", "200 OK|Content-Length: 123", "|Content-Length: 123|"},
		{"HEAD", "200 OK|Transfer-Encoding: chunked", "200 OK|"},
		{"GET", "304 Not Modified|Content-Length: 123", "304"},
		{"GET", "204 No Content", "204"},
		{"GET", "200 OK|Content-Length: 0", "|Content-Length: 0|"},
	} {
		client.say(c[0] + " / HTTP/1.1|Host: a||")
		if upstream == nil {
			upstream = accept()
		}
		upstream.asked().say("HTTP/1.1 " + c[1] + "||")
		if strings.HasSuffix(c[1], "123") || strings.HasSuffix(c[1], "chunked") { // a body was announced
			must.Equal(t, upstream.rest(), "")
			upstream = nil
		}
		head := client.head()
		must.Say(t, head, c[2])
		mustLack(t, head, "close", "Content-Type")
		if c[0] == "HEAD" {
			mustLack(t, head, "Content-Length: 0")
		}
	}
}

func TestLargeHeads(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client, large := r.send(get), "X-Large: "+strings.Repeat("x", 100<<10)+"|"
	upstream := accept().asked().say("HTTP/1.1 200 OK|" + large + large + "Content-Length: 0||")
	must.Equal(t, strings.Count(client.head(), large), 2)
	client.say(get)
	_, _ = io.WriteString(upstream.asked(), "HTTP/1.1 200 OK\r\nX: "+strings.Repeat("x", maxHeadSize)) // the proxy may hang up first
	client.answered(502)
	must.Say(t, r.log.String(), "larger than 256 KiB")
}

func TestInterimAnswersReachOnlyAClientThatKnowsThem(t *testing.T) {
	t.Parallel()
	const interims = "HTTP/1.1 100 Continue||HTTP/1.1 102 Processing||HTTP/1.1 103 Early Hints|Link: </a>|Keep-Alive: 1||"
	r, accept := rig{}.raw(t)
	client := r.send(get)
	upstream := accept().asked().say(interims)
	client.hear("HTTP/1.1 102 Processing||HTTP/1.1 103 Early Hints|Link: </a>||")
	upstream.say(ok)
	mustLack(t, client.head(), "Link")

	client = r.send("GET / HTTP/1.0||")
	upstream.asked().say(interims + ok)
	client.answered(200, "ok")

	var copied fasthttp.RequestCtx // whose Conn must not be written to
	copied.Init(new(fasthttp.Request), nil, nil)
	done := make(chan struct{})
	go func() { r.proxy.Serve(&copied); close(done) }()
	upstream.asked().say(interims + ok)
	must.Receive(t, done)
	must.Equal(t, string(copied.Response.Body()), "ok")
}

func TestABrokenHeadIs502AndIsNotQuoted(t *testing.T) {
	t.Parallel()
	for _, answer := range []string{
		"", "hunter2|", "HTTP/1.1 200 OK|Set-Cookie: hunter2", "HTTP/1.1 000 hunter2||", "HTTP/1.1 2000||", "HTTP/1.1 200 OK|hunter2||",
		"HTTP/1.1 200 OK|A B: hunter2||", "HTTP/1.1 200 OK|A: hunter2\rB: 1||", "HTTP/1.1 200 OK|A: hunter2\x01||",
		"HTTP/1.1 200 OK|Content-Length: hunter2||", "HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2||ab",
		"HTTP/1.1 200 OK|Content-Length: 5|Transfer-Encoding: chunked||0||", "HTTP/1.1 200 OK|Transfer-Encoding: hunter2, chunked||0||",
		"HTTP/1.0 200 OK|Transfer-Encoding: chunked||0||", "HTTP/1.1 101 Switching Protocols|Connection: upgrade|Upgrade: hunter2||",
		strings.Repeat("HTTP/1.1 100 Continue||", maxInterims) + ok,
	} {
		r, accept := rig{}.raw(t)
		client := r.send("GET /path?hunter2 HTTP/1.1|Host: a|Cookie: hunter2||")
		accept().asked().say(answer).Close()
		client.answered(502, "the upstream failed")
		must.Say(t, r.log.String(), "the upstream failed", "path=/path ")
		mustLack(t, r.log.String(), "hunter2")
		r.awaitNoLinks()
		client.Close()
	}
}

// FuzzUpstreamHead holds what is passed on to net/http's reading of it: one head, with nothing that belongs to the link.
func FuzzUpstreamHead(f *testing.F) {
	for _, seed := range []string{ok, "|HTTP/1.0 304|A: 1| 2\nConnection: a||", "HTTP/1.1 200 |Transfer-Encoding: chunked|Content-Encoding: a|Content-Encoding:||"} {
		f.Add([]byte(strings.ReplaceAll(seed, "|", crlf)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		head, err := readHead(nil, bufio.NewReaderSize(bytes.NewReader(text), 16))
		if err != nil {
			return
		}
		var p answerParser
		var h fasthttp.ResponseHeader
		a, err := p.clean(head)
		if err != nil || a.status == http.StatusSwitchingProtocols || p.parse(&h) != nil {
			return
		}
		r := bufio.NewReader(bytes.NewReader(p.cleaned))
		got, err := http.ReadResponse(r, &http.Request{Method: http.MethodHead})
		must.OK(t, err)
		defer got.Body.Close()
		if rest, _ := io.ReadAll(r); len(rest) > 0 || got.StatusCode != a.status || h.StatusCode() != a.status || got.TransferEncoding != nil ||
			got.ContentLength != int64(max(h.ContentLength(), -1)) {
			t.Fatalf("%q is read as %+v", p.cleaned, got)
		}
		for name := range got.Header {
			if isHopByHop([]byte(strings.ToLower(name))) {
				t.Fatalf("%q has %s", p.cleaned, name)
			}
		}
	})
}
