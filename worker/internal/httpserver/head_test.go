package httpserver_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// doubtfulHeads are those of which two parsers may disagree on where the body ends.
var doubtfulHeads = []struct {
	version, fields string
	status          int
}{
	{"1.1", "Transfer-Encoding: identity\r\n", 501},
	{"1.1", "transfer-ENCODING:\tIdentity \r\n", 501},
	{"1.1", "Transfer-Encoding: identity\r\nContent-Length: 0\r\n", 501},
	{"1.1", "Transfer-Encoding: identity\r\nExpect: 100-continue\r\n", 501},
	{"1.1", "Transfer-Encoding: gzip\r\n", 501},
	{"1.1", "Transfer-Encoding: gzip, chunked\r\n", 501},
	{"1.1", "Transfer-Encoding:\r\n", 501},
	{"1.1", "Transfer-Encoding: chunked\r\nTransfer-Encoding: identity\r\n", 501},
	{"1.0", "Transfer-Encoding: chunked\r\n", 501},
	{"1.0", "Transfer-Encoding: identity\r\n", 501},
	{"1.1", "Transfer-Encoding: chunked\r\nContent-Length: 40\r\n", 400},
	{"1.1", "Content-Length: 0\r\nTransfer-Encoding: chunked\r\n", 400},
	{"1.1", "Content-Length: 0\r\nContent-Length: 0\r\n", 400},
	{"1.1", "Content-Length: +0\r\n", 400},
	{"1.1", "Content-Length:\r\n", 400},
	{"1.1", "Content-Length : 0\r\n", 400},
	{"1.1", "Content Length: 40\r\n", 400},
	{"1.1", "A: b\r\n Content-Length: 40\r\n", 400},
	{"1.1", "Transfer-Encoding:\r\n chunked\r\n", 501},
}

func TestAHeadThatLeavesItsBodysEndInDoubtIsRefused(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		var handled atomic.Int32
		r := serve(t, func(*fasthttp.RequestCtx) { handled.Add(1) }, way)
		for _, doubtful := range doubtfulHeads {
			head := "POST / HTTP/" + doubtful.version + "\r\nHost: t\r\nConnection: keep-alive\r\n" + doubtful.fields
			long := head + "Padding: " + strings.Repeat("x", 5000) + "\r\n" // net/http reads it in pieces
			for _, head := range []string{head, long} {
				handled.Store(0)
				c := r.dial().send(get("/") + head + "\r\n" + get("/hidden"))
				c.expect(200)
				resp, err := http.ReadResponse(c.in, nil)
				must.OK(t, err)
				_, err = io.Copy(io.Discard, resp.Body)
				resp.Body.Close()
				if err != nil || resp.StatusCode != doubtful.status || !resp.Close || handled.Load() != 1 {
					t.Errorf("%v got %d, %v, and %d requests were handled", doubtful, resp.StatusCode, err, handled.Load())
				} else {
					c.expectEOF()
				}
				c.Close()
			}
		}
	})
}

// fasthttp reads past such a head before it believes that it has ended.
func TestABodyBehindABareLineFeedIsNeverTakenForARequest(t *testing.T) {
	t.Parallel()
	hidden := get("/hidden")
	for _, end := range []string{"\n\n", "\r\n\n", "\n\r\n"} {
		c := serve(t, func(*fasthttp.RequestCtx) {}, streamed).dial()
		c.send(strings.TrimSuffix(postHead(len(hidden)), "\r\n\r\n") + end + hidden + get("/second"))
		must.Equal(t, c.expect(400).last, true)
		c.expectEOF()
	}
}

// net/http reads past such a trailer, and so has a head that the connection has not seen.
func TestAHeadBehindATrailerWithABareLineFeedIsNotServedUnvetted(t *testing.T) {
	r := serve(t, echo, viaNetHTTP)
	c := r.dial()
	c.send(strings.TrimSuffix(chunked("x"), "\r\n") + "A: b\n\n" +
		"POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n" + get("/hidden"))
	c.expect(200)
	must.Equal(t, c.expect(400).last, true)
	c.expectEOF()

	// The same, with only the start of the head unseen.
	c = r.dial().send(strings.TrimSuffix(chunked("x"), "\r\n") + "A: b\n\n\r\n\r\n" +
		"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n")
	c.expect(200)
	heard, _ := io.ReadAll(c.send("Host: t\r\n\r\n").in) // a reset is as good as a refusal
	if strings.Contains(string(heard), " 200 ") {
		t.Errorf("got %q", heard)
	}
}

func TestATrailerIsNeverAHeader(t *testing.T) {
	handler := func(ctx *fasthttp.RequestCtx) {
		must.OK(t, ctx.Request.BodyWriteTo(io.Discard))
		h := &ctx.Request.Header
		fmt.Fprintf(ctx, "%s %s %s", h.PeekAll("X-User"), h.PeekAll("X-Role"), h.Referer())
		// Neither may the announcement of a trailer keep a header from a request that is passed on.
		h.Set("X-User", "guest")
		must.Say(t, h.String(), "X-User: guest")
		h.Del("Trailer") // as a proxy does
		if strings.Contains(h.String(), "admin") {
			t.Errorf("the head has become %q", h.String())
		}
	}
	std := withHTTP(func(w http.ResponseWriter, r *http.Request) {
		must.OK(t, must.Err(io.ReadAll(r.Body)))
		fmt.Fprintf(w, "%s %s %s", r.Header["X-User"], r.Header["X-Role"], r.Referer())
	})
	ways := map[string]func(*Config){"buffered": func(*Config) {}, "streamed": streamed, "nethttp": std}
	forEach(t, ways, func(t *testing.T, way func(*Config)) {
		const want = "[] [reader] "
		r := serve(t, handler, way, withHTTP2)
		c := r.dial()
		for _, announced := range []string{"", "Trailer: X-User, X-Role\r\n"} {
			c.send("POST / HTTP/1.1\r\nHost: t\r\nX-Role: reader\r\nTransfer-Encoding: chunked\r\n" + announced +
				"\r\n1\r\nx\r\n0\r\nX-User: admin\r\nX-Role: admin\r\nReferer: admin\r\n\r\n")
			must.Equal(t, c.expect(200).body, want)
		}
		c.send("GET / HTTP/1.1\r\nHost: t\r\nX-Role: reader\r\nTrailer: X-User\r\n\r\n")
		must.Equal(t, c.expect(200).body, want)

		c2 := r.dialHTTP2()
		req := c2.request("POST", "/", unsized("x"))
		req.Header.Set("X-Role", "reader")
		req.Trailer = http.Header{"X-User": {"admin"}, "X-Role": {"admin"}, "Referer": {"admin"}}
		must.Equal(t, c2.expect(200, req).body, want)
	})
}
