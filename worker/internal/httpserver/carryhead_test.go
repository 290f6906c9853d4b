package httpserver_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// describeHead answers with all that a handler can learn of a request's headers.
func describeHead(ctx *fasthttp.RequestCtx) {
	h := &ctx.Request.Header
	lines := strings.Split(string(h.RawHeaders()), crlf)
	for name, value := range h.AllInOrder() {
		lines = append(lines, fmt.Sprintf("in order %s=%s", name, value))
	}
	slices.Sort(lines) // HTTP/2's order is lost in net/http
	fmt.Fprintf(ctx, "%q\n%q %q %d\n", lines, h.Peek("Cookie"), h.PeekAll("Many"), h.ContentLength())
	fmt.Fprintf(ctx, "%q %q", h.Cookie("sid"), h.Cookie("s"))
}

func TestAFasthttpHandlerFindsTheSameHeadersOverBothVersions(t *testing.T) {
	forEach(t, map[string]func(*Config){"buffered": func(*Config) {}, "streamed": streamed}, func(t *testing.T, way func(*Config)) {
		r := serve(t, describeHead, way, withHTTP2)
		one, two := r.dial(), r.dialHTTP2()
		for _, header := range []http.Header{
			{},
			{"Cookie": {`sid="a b"; s={"i":0}`}},
			{"Cookie": {"flag; sid=; s=a=b"}},
			{"Many": {"1", "", "3"}, "Content-Type": {"text/x"}},
			{"Large": {strings.Repeat("x", 30_000)}},
		} {
			for _, sample := range [][2]string{{"GET", ""}, {"DELETE", ""}, {"POST", ""}, {"POST", "body"}} {
				request := func() *http.Request {
					req := two.request(sample[0], "/", strings.NewReader(sample[1]))
					req.Header = header.Clone()
					req.Header.Set("User-Agent", "test")
					return req
				}
				must.OK(t, request().Write(one))
				if want, got := one.expect(200).body, two.expect(200, request()).body; got != want {
					t.Errorf("%s got\n%.400s\nand over HTTP/1.1\n%.400s", sample, got, want)
				}
			}
		}
	})
}

func TestHeadersThatFasthttpRefusesOverHTTP1AreRefusedOverHTTP2(t *testing.T) {
	for _, fields := range [][]string{
		{":method", "G(T", "content-length", "0"},
		{":method", "POST", "content-length", "none"},
		{":method", "POST", "content-length", "0", "content-type", "a/b", "content-type", "c/d"},
	} {
		path, withLog := accessLog(t)
		r := serve(t, echo, withHTTP2, withLog)
		r.sendHTTP2(append([]string{":path", "/"}, fields...)...)
		r.awaitAccessLine(path, "HTTP/2.0")
		must.Say(t, must.Read(t, path), `" 400 `)
	}
}
