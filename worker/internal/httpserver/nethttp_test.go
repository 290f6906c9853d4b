package httpserver_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

func withHTTP(h http.HandlerFunc) func(*Config) { return func(cfg *Config) { cfg.HTTP = h } }

// probe uses what net/http offers a handler, and tells in its answer what it found.
func probe(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	switch r.URL.Path {
	case "/describe":
		body, err := io.ReadAll(r.Body)
		_, hasServer := r.Context().Value(http.ServerContextKey).(*http.Server)
		fmt.Fprintln(w, r.Method, r.RequestURI, r.Proto, r.Host, r.Header, r.ContentLength, r.TransferEncoding, r.Close, r.Trailer)
		fmt.Fprintln(w, string(body), err, r.TLS != nil, hasServer, r.Context().Value(http.LocalAddrContextKey) != nil)
		_, flusher := w.(http.Flusher)
		_, hijacker := w.(http.Hijacker)
		_, pusher := w.(http.Pusher)
		_, readerFrom := w.(io.ReaderFrom)
		fmt.Fprintln(w, flusher, hijacker, pusher, readerFrom)
	case "/sniff":
		_, _ = io.Copy(w, strings.NewReader("<html>"+strings.Repeat("x", 600))) // the client reports what is missing
	case "/trailer":
		w.Header().Set("Trailer", "Digest")
		fmt.Fprint(w, "one")
		fmt.Fprint(w, control.Flush())
		w.Header().Set("Digest", "d")
		w.Header().Set(http.TrailerPrefix+"Late", "l")
	case "/hints":
		w.Header().Set("Link", "</a.css>")
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(http.StatusCreated)
	case "/refuse":
		http.Error(w, "no", http.StatusForbidden)
	case "/limit":
		_, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 2))
		fmt.Fprint(w, err)
	case "/duplex":
		fmt.Fprint(w, control.EnableFullDuplex(), control.Flush())
		_, _ = io.Copy(w, r.Body) // likewise
	case "/deadline":
		fmt.Fprint(w, control.SetReadDeadline(time.Now().Add(time.Hour)), control.SetWriteDeadline(time.Now().Add(time.Hour)))
	case "/abort":
		fmt.Fprint(w, "part", control.Flush())
		panic(http.ErrAbortHandler)
	case "/hijack":
		if c, rw, err := control.Hijack(); err == nil {
			line, _ := rw.ReadString('\n')
			fmt.Fprint(c, "you said ", line)
			c.Close()
		}
	}
}

func TestAHandlerCannotTellTheServerFromNetHTTPsOwn(t *testing.T) {
	const end = "GET /describe HTTP/1.1\r\nHost: t\r\nConnection: close\r\n\r\n"
	postTo := func(path, rest string) string { return "POST " + path + " HTTP/1.1\r\nHost: t\r\n" + rest }
	conversations := []string{
		get("/describe?a=%20") + get("/sniff") + get("/trailer") + get("/hints") + get("/deadline") + get("/empty"),
		"HEAD /sniff HTTP/1.1\r\nHost: t\r\n\r\n" + "OPTIONS * HTTP/1.1\r\nHost: t\r\n\r\n",
		"GET http://other/describe HTTP/1.1\nHost: t\nA: 1\na: 2\n\n",
		"GET /trailer HTTP/1.0\r\n\r\n",
		"GET /describe HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
		postTo("/describe", "Content-Length: 6\r\n\r\na\r\n\r\nb") + "\r\n",
		postTo("/describe", "Transfer-Encoding: chunked\r\nTrailer: Sum\r\n\r\n4\r\n\r\n\r\n\r\n0\r\nSum: 1\r\n\r\n"),
		postTo("/describe", "Transfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\nUndeclared: 1\r\n\r\n"),
		postTo("/describe", "Expect: 100-continue\r\nContent-Length: 2\r\n\r\nhi"),
		postTo("/refuse", "Expect: 100-continue\r\nContent-Length: 2\r\n\r\nhi"),
		postTo("/refuse", "Content-Length: 2\r\n\r\nhi") + postTo("/refuse", "Transfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n"),
		postTo("/duplex", "Content-Length: 2\r\n\r\nhi"),
		postTo("/describe", "Expect: miracles\r\n\r\n"),
		postTo("/describe", "Transfer-Encoding: gzip\r\n\r\n"),
		postTo("/describe", "Transfer-Encoding: chunked\r\n\r\nzz\r\n"),
		"GET / HTTP/1.1\r\n\r\n",
		"GET / HTTP/3.0\r\nHost: t\r\n\r\n",
		get("/abort"),
		get("/hijack") + "hello\n",
	}
	both(t, func(t *testing.T, transport func(*Config)) {
		ours := serve(t, nil, withHTTP(probe), transport)
		theirs := httptest.NewUnstartedServer(http.HandlerFunc(probe))
		theirs.Config.ErrorLog = log.New(io.Discard, "", 0)
		if ours.useTLS {
			theirs.StartTLS()
		} else {
			theirs.Start()
		}
		defer theirs.Close()
		date := regexp.MustCompile(`Date: .*\r\n`)
		hear := func(addr, said string) string {
			c := (&rig{t: t, addr: addr, useTLS: ours.useTLS}).dial()
			defer c.Close()
			heard, _ := io.ReadAll(c.send(said).in) // net/http resets some of these
			return date.ReplaceAllString(string(heard), "")
		}
		for _, said := range conversations {
			got, want := hear(ours.addr, said+end), hear(theirs.Listener.Addr().String(), said+end)
			if got != want || want == "" {
				t.Errorf("%q got\n%q, and net/http gives\n%q", said, got, want)
			}
		}
		must.Equal(t, ours.log.String(), "")
	})
}

func TestAPanicInANetHTTPHandlerIsLoggedAndNeverLooksLikeAnAnswer(t *testing.T) {
	r := serve(t, nil, withHTTP(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "secret")
		if r.URL.Path == "/late" {
			fmt.Fprint(w, "part")
			w.(http.Flusher).Flush()
		}
		panic("broken")
	}))
	c := r.dial()
	c.send(get("/early")).expect(500)
	resp, err := http.ReadResponse(c.send(get("/late")).in, nil)
	must.OK(t, err)
	defer resp.Body.Close()
	must.Is(t, must.Err(io.ReadAll(resp.Body)), io.ErrUnexpectedEOF)
	must.Say(t, r.log.String(), "a handler panicked", "broken", "/early", "/late", "nethttp_test.go")
}

func TestANetHTTPRequestsContextEndsWhenItsClientLeaves(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		entered, ended := make(chan struct{}), make(chan error)
		r := serve(t, nil, transport, withHTTP(func(_ http.ResponseWriter, r *http.Request) {
			entered <- struct{}{}
			<-r.Context().Done()
			ended <- r.Context().Err()
		}))
		// net/http alone would miss the second and the third: it looks only when it has read everything.
		for _, request := range []string{get("/"), post("unread"), get("/") + "GET / HT"} {
			c := r.dial().send(request)
			must.Receive(t, entered)
			c.Close()
			must.Is(t, must.Receive(t, ended), context.Canceled)
		}
	})
}

func TestAHijackedNetHTTPConnectionHasNoTimeoutAndHoldsADrain(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, nil, withHTTP(probe), transport, quickTick, func(cfg *Config) {
			cfg.Limits.ClientBodyTimeout, cfg.Limits.KeepaliveTimeout = short, short
		})
		c := r.dial()
		c.send(get("/")).expect(200)
		c.send(get("/hijack"))
		r.awaitCounts(1, 0)
		r.Drain()
		time.Sleep(2 * short)
		heard, err := io.ReadAll(c.send("late\n").in)
		must.OK(t, err)
		must.Equal(t, string(heard), "you said late\n")
	})
}

func TestANetHTTPAnswerThatNobodyReadsTimesOut(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		failed := make(chan error)
		r := serve(t, nil, transport, func(cfg *Config) { cfg.Limits.SendTimeout = short },
			withHTTP(func(w http.ResponseWriter, _ *http.Request) { failed <- must.Err(io.Copy(w, endless{})) }))
		r.dial().send(get("/"))
		if err := must.Receive(t, failed); !httpserver.TimedOut(err) {
			t.Errorf("the write ended with %v", err)
		}
	})
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return len(p), nil }

func TestAHandlersOwnReadDeadlineReplacesTheBodyTimeout(t *testing.T) {
	t.Parallel()
	r := serve(t, nil, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short },
		withHTTP(func(w http.ResponseWriter, r *http.Request) {
			err := http.NewResponseController(w).SetReadDeadline(time.Time{})
			body, readErr := bufio.NewReader(r.Body).ReadString('\n')
			fmt.Fprint(w, body, errors.Join(err, readErr))
		}))
	c := r.dial().send(postHead(5))
	time.Sleep(2 * short)
	must.Equal(t, c.send("late\n").expect(200).body, "late\n<nil>")
}

func TestEveryRefusalHasALineInTheAccessLog(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		path, withLog := accessLog(t)
		r := serve(t, echo, way, withLog, func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = 4 * short })
		r.dial().send(post("hi")).expect(200)
		r.dial().send(postHead(2 << 20)).expect(413)
		r.dial().send("nonsense\r\n\r\n").expect(400)
		r.dial().send(get("/" + strings.Repeat("x", 32<<10))).expect(431)
		r.dial().send("GET / HT").expect(408)
		r.cfg.Access.Flush()
		must.Match(t, must.Read(t, path), `^127.0.0.1 .* "POST / HTTP/1.1" 200 2 .*
127.0.0.1 .* "POST / HTTP/1.1" 413 29 .*
127.0.0.1 .* "-" 400 \d+ .*
127.0.0.1 .* "-" 431 \d+ .*
127.0.0.1 .* "-" 408 \d+ .*
$`)
	})
}

func TestAClientThatSpeaksAndThenLeavesEndsItsContext(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		entered, ended := make(chan struct{}), make(chan error)
		r := serve(t, nil, transport, withHTTP(func(_ http.ResponseWriter, r *http.Request) {
			close(entered)
			<-r.Context().Done()
			ended <- r.Context().Err()
		}))
		c := r.dial().send(get("/"))
		must.Receive(t, entered)
		c.send("\r\n").Close()
		must.Is(t, must.Receive(t, ended), context.Canceled)
	})
}

func TestClosingAHijackedConnectionLeavesTheContextLive(t *testing.T) {
	after := make(chan error)
	r := serve(t, nil, withHTTP(func(w http.ResponseWriter, r *http.Request) {
		c, _, err := http.NewResponseController(w).Hijack()
		after <- errors.Join(err, c.Close(), r.Context().Err())
	}))
	r.dial().send(get("/"))
	must.OK(t, must.Receive(t, after))
}

func TestWhatAFullDuplexHandlerLeavesOfABodyIsNeverTakenForARequest(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, nil, transport, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short },
			withHTTP(func(w http.ResponseWriter, r *http.Request) {
				control := http.NewResponseController(w)
				must.OK(t, control.EnableFullDuplex())
				fmt.Fprint(w, r.URL.Path, r.Context().Err())
				must.OK(t, control.Flush())
				if r.URL.Path == "/close" {
					r.Body.Close()
				}
			}))
		hidden := get("/hidden")
		for _, pause := range []time.Duration{0, 3 * short} {
			c := r.dial().send(postHead(len(hidden)))
			c.expect(200)
			time.Sleep(pause)
			c.send(hidden).expectEOF()
		}

		// A body that has all come, or that the handler has skipped, leaves the connection fit for more.
		c := r.dial()
		for _, request := range []string{post(hidden), strings.Replace(chunked(hidden), "/", "/close", 1)} {
			c.send(request).expect(200)
			must.Equal(t, c.send(get("/next")).expect(200).body, "/next<nil>")
		}
		must.Equal(t, r.log.String(), "")
	})
}

func TestTheBodyTimeoutHoldsAgainOnceTheHandlerHasReturned(t *testing.T) {
	t.Parallel()
	r := serve(t, nil, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short },
		withHTTP(func(w http.ResponseWriter, _ *http.Request) {
			must.OK(t, http.NewResponseController(w).SetReadDeadline(time.Time{}))
		}))
	must.Equal(t, r.dial().send(postHead(5)).expect(200).last, true)
	r.awaitCounts(0, 0)
}

func TestABodyThatHasTimedOutIsNotWaitedForAgain(t *testing.T) {
	t.Parallel()
	r := serve(t, nil, func(cfg *Config) { cfg.Limits.ClientBodyTimeout = short },
		withHTTP(func(w http.ResponseWriter, r *http.Request) {
			must.Equal(t, httpserver.TimedOut(must.Err(io.ReadAll(r.Body))), true)
			must.OK(t, http.NewResponseController(w).SetReadDeadline(time.Time{}))
			must.Equal(t, httpserver.TimedOut(must.Err(io.ReadAll(r.Body))), true)
		}))
	c := r.dial().send(postHead(5))
	c.expect(408)
	c.expectEOF()
}

func TestASecondStatusIsBlamedOnTheHandler(t *testing.T) {
	r := serve(t, nil, withHTTP(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusCreated)
		w.WriteHeader(http.StatusTeapot)
	}))
	r.dial().send(get("/")).expect(201)
	must.Say(t, r.log.String(), "superfluous", "nethttp_test.go")
}
