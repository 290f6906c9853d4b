package httpserver_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func TestClosingAHijackedConnectionClosesIt(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		hijacked, readEnded, finish := make(chan net.Conn), make(chan error), make(chan struct{})
		defer close(finish)
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			ctx.Hijack(func(c net.Conn) {
				hijacked <- c
				_, err := c.Read(make([]byte, 1))
				readEnded <- err
				<-finish
			})
		}, transport)
		c := r.dial()
		c.send(get("/")).expect(200)
		r.Drain()
		must.OK(t, must.Receive(t, hijacked).Close())
		c.expectEOF()
		must.Is(t, must.Receive(t, readEnded), net.ErrClosed)
		r.awaitDrained()
	})
}

func TestAnHTTP10ClientGetsAStreamWithoutChunks(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			switch string(ctx.Path()) {
			case "/writer":
				ctx.SetBodyStreamWriter(func(w *bufio.Writer) {
					fmt.Fprint(w, "one ")
					w.Flush()
					fmt.Fprint(w, "two")
				})
			case "/reader":
				ctx.SetBodyStream(strings.NewReader("one two"), -1)
			case "/trailer":
				must.OK(t, ctx.Response.Header.SetTrailer("Digest"))
				ctx.Response.Header.Set("Digest", "x")
				ctx.SetBodyStream(strings.NewReader("one two"), -1)
			}
		}, transport)
		for request, want := range map[string]string{
			"GET /writer HTTP/1.0\r\n\r\n":                           "one two",
			"GET /reader HTTP/1.0\r\nConnection: keep-alive\r\n\r\n": "one two",
			"GET /trailer HTTP/1.0\r\n\r\n":                          "one two",
			"HEAD /writer HTTP/1.0\r\n\r\n":                          "",
		} {
			c := r.dial()
			c.send("GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n" + request).expect(200)
			all, err := io.ReadAll(c.in)
			head, body, _ := strings.Cut(string(all), "\r\n\r\n")
			if err != nil || body != want || strings.Contains(head, "chunked") || strings.Contains(head, "Trailer") || !strings.Contains(head, "Connection: close") {
				t.Errorf("%q got %q, %v", request, all, err)
			}
		}
	})
}

func TestOnlyVersionOneOfHTTPIsServed(t *testing.T) {
	t.Parallel()
	r := serve(t, echo)
	for version, status := range map[string]int{"0.9": 505, "1.0": 200, "1.1": 200, "1.2": 200, "2.0": 505, "9.9": 505, "11": 400} {
		if got := r.dial().send("GET / HTTP/" + version + "\r\nHost: test\r\n\r\n").expect(status); status != 200 && !got.last {
			t.Errorf("HTTP/%s: the connection goes on", version)
		}
	}
}

type logLine struct {
	URI, Remote string
	Bytes       int
	Micros      int64 `json:"duration_us"`
}

// jsonLog gives a function that waits for the line of a URI.
func jsonLog(t *testing.T) (lineOf func(uri string) logLine, tweak func(*Config)) {
	path := filepath.Join(t.TempDir(), "access.log")
	file, err := logs.Open(path)
	must.OK(t, err)
	var access *logs.Access
	lineOf = func(uri string) (line logLine) {
		t.Helper()
		must.Eventually(t, "a line for "+uri, func() bool {
			access.Flush()
			data, _ := os.ReadFile(path)
			for text := range strings.Lines(string(data)) {
				must.OK(t, json.Unmarshal([]byte(text), &line))
				if line.URI == uri {
					return true
				}
			}
			return false
		})
		return line
	}
	return lineOf, func(cfg *Config) {
		access = logs.NewAccess(file, true, 0, cfg.Log)
		cfg.Access = access
		t.Cleanup(func() { file.Close() })
	}
}

// textAddr is an address that middleware made of a header.
type textAddr string

func (textAddr) Network() string  { return "tcp" }
func (a textAddr) String() string { return string(a) }

func TestTheAccessLogHasTheAddressThatMiddlewareSet(t *testing.T) {
	t.Parallel()
	cases := []struct {
		set  net.Addr
		want string
	}{
		{&net.TCPAddr{IP: net.ParseIP("203.0.113.7")}, "203.0.113.7"},
		{nil, "127.0.0.1"},
		{&net.IPAddr{IP: net.ParseIP("2001:db8::1"), Zone: "\"\n"}, "2001:db8::1"},
		{textAddr("198.51.100.1:80"), "198.51.100.1"},
		{textAddr("\"forged\n"), "127.0.0.1"},
		{&net.TCPAddr{}, "127.0.0.1"},
	}
	lineOf, withLog := jsonLog(t)
	r := serve(t, func(ctx *fasthttp.RequestCtx) { ctx.SetRemoteAddr(cases[ctx.Path()[1]-'0'].set) }, withLog)
	c := r.dial()
	for i, test := range cases {
		uri := fmt.Sprint("/", i)
		c.send(get(uri)).expect(200)
		must.Equal(t, lineOf(uri).Remote, test.want)
	}
}

func TestTheAccessLogHasWhatWasSentAndHowLongItTook(t *testing.T) {
	const pause, huge = 30 * time.Millisecond, 64 << 20
	piece, large := strings.Repeat("0\r\n\r\n", 2000), make([]byte, huge)
	both(t, func(t *testing.T, transport func(*Config)) {
		lineOf, withLog := jsonLog(t)
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			switch string(ctx.Path()) {
			case "/stream":
				ctx.SetBodyStreamWriter(func(w *bufio.Writer) {
					for range 3 {
						time.Sleep(pause)
						fmt.Fprint(w, piece)
						w.Flush()
					}
				})
			case "/sized":
				ctx.SetBodyStream(strings.NewReader(piece), len(piece))
			case "/huge":
				ctx.Response.SetBodyRaw(large)
			case "/unchanged":
				ctx.SetBodyString("never sent")
				ctx.SetStatusCode(fasthttp.StatusNotModified)
			}
		}, transport, withLog)

		c := r.dial().send(get("/unchanged") + get("/stream?pipelined") + get("/sized"))
		c.expect(304)
		c.expect(200)
		c.expect(200)
		c.send("GET /stream?last HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n").expect(200)
		r.dial().send("GET /stream?old HTTP/1.0\r\n\r\n").expect(200)
		for _, uri := range []string{"/stream?pipelined", "/stream?last", "/stream?old"} {
			if line := lineOf(uri); line.Bytes != 3*len(piece) || line.Micros < 3*pause.Microseconds() {
				t.Errorf("got %+v, want %d bytes in %v or more", line, 3*len(piece), 3*pause)
			}
		}
		must.Equal(t, lineOf("/sized").Bytes, len(piece))
		must.Equal(t, lineOf("/unchanged").Bytes, 0)

		leaver := r.dial().send(get("/huge"))
		_, err := io.CopyN(io.Discard, leaver.in, 1<<20)
		must.OK(t, err)
		leaver.Close()
		if got := lineOf("/huge").Bytes; got < 1<<19 || got >= huge {
			t.Errorf("a client that left after a mebibyte was sent %d bytes", got)
		}
	})
}

// expectBroken reads an answer whose body must not seem to be whole.
func (c *client) expectBroken() {
	c.t.Helper()
	resp, err := http.ReadResponse(c.in, nil)
	if err == nil {
		defer resp.Body.Close()
		_, err = io.ReadAll(resp.Body)
	}
	if err == nil || httpserver.TimedOut(err) {
		c.t.Errorf("got %v, want a broken answer", err)
	}
}

func TestAPanicInAHijackerEndsOnlyItsConnection(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			switch string(ctx.Path()) {
			case "/panic":
				ctx.Hijack(func(net.Conn) { panic("boom") })
			case "/exit":
				ctx.Hijack(func(net.Conn) { runtime.Goexit() })
			}
		}, transport)
		for _, path := range []string{"/panic", "/exit"} {
			c := r.dial()
			c.send(get(path)).expect(200)
			c.expectEOF()
		}
		r.dial().send(get("/")).expect(200)
		for _, want := range []string{"boom", "answer_test.go", "Goexit"} {
			if !strings.Contains(r.log.String(), want) {
				t.Errorf("want %q in %s", want, r.log)
			}
		}
	})
}
