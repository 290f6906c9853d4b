package proxy

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// framings are the ways to send "first" and then "second": a head, each piece, and the end.
var framings = map[string][4]string{
	"length":       {"HTTP/1.1 200 OK|Content-Length: 11||", "first", "second", ""},
	"chunks":       {"HTTP/1.1 200 OK|Transfer-Encoding: chunked||", "5|first|", "6;x=y|second|", "0|X-Sum: 1||"},
	"within chunk": {"HTTP/1.1 200 OK|Transfer-Encoding: chunked||", "b|first", "second|", "0||"},
	"until close":  {"HTTP/1.0 200 OK||", "first", "second", ""},
}

// clients each send a GET, and return a function that waits for the answer's head.
var clients = map[string]func(r *rig) (open func() io.ReadCloser){
	"HTTP/1.1": func(r *rig) func() io.ReadCloser { return rawClient(r.send(get)) },
	"HTTP/1.0": func(r *rig) func() io.ReadCloser { return rawClient(r.send("GET / HTTP/1.0||")) },
	"HTTP/2": func(r *rig) func() io.ReadCloser {
		bodies := make(chan io.ReadCloser, 1)
		go func() {
			if response, err := http2Client(r.t).Get(r.url); err == nil {
				bodies <- response.Body
			}
		}()
		return func() io.ReadCloser { return must.Receive(r.t, bodies) }
	},
}

func rawClient(p *peer) func() io.ReadCloser {
	return func() io.ReadCloser {
		_, body := p.open()
		return struct {
			io.Reader
			io.Closer
		}{body, p}
	}
}

// forEachStream runs test once the client has the head and the first piece, each before more was sent.
func forEachStream(t *testing.T, test func(t *testing.T, r *rig, framing string, upstream *peer, body io.ReadCloser)) {
	for framing, parts := range framings {
		for protocol, ask := range clients {
			t.Run(framing+" to "+protocol, func(t *testing.T) {
				t.Parallel()
				r, accept := rig{server: "http2 on;"}.raw(t)
				open := ask(r)
				upstream := accept().asked().say(parts[0])
				body := open()
				defer body.Close()
				upstream.say(parts[1])
				expect(t, body, "first")
				test(t, r, framing, upstream, body)
			})
		}
	}
}

func TestEachPieceIsSentAsItComes(t *testing.T) {
	t.Parallel()
	forEachStream(t, func(t *testing.T, r *rig, framing string, upstream *peer, body io.ReadCloser) {
		upstream.say(framings[framing][2])
		expect(t, body, "second")
		if upstream.say(framings[framing][3]); framing == "until close" {
			upstream.Close()
		}
		rest, err := io.ReadAll(body)
		must.OK(t, err)
		must.Equal(t, len(rest), 0)
		if framing != "until close" {
			client := r.send(get)
			upstream.asked().say(ok) // on the same connection
			client.answered(200, "ok")
		}
		must.Equal(t, r.log.String(), "")
	})
}

func TestABodyThatBreaksOffIsSeenAsBroken(t *testing.T) {
	t.Parallel()
	forEachStream(t, func(t *testing.T, r *rig, framing string, upstream *peer, body io.ReadCloser) {
		if framing == "until close" { // only a reset shows it
			must.OK(t, upstream.Conn.(interface{ SetLinger(int) error }).SetLinger(0))
		}
		upstream.Close()
		if _, err := io.ReadAll(body); err == nil {
			t.Error("the body seems whole")
		}
		r.awaitNoLinks()
		must.Say(t, r.log.String(), "the upstream's answer broke off")
	})
}

func TestAClientThatLeavesASilentStreamEndsIt(t *testing.T) {
	t.Parallel()
	forEachStream(t, func(t *testing.T, r *rig, _ string, upstream *peer, body io.ReadCloser) {
		body.Close()
		upstream.rest()
		r.awaitNoLinks()
		must.Equal(t, r.log.String(), "")
	})
}

func TestAClientThatLeavesBeforeTheHeadEndsTheRequest(t *testing.T) {
	t.Parallel()
	overBothSchemes(t, rig{}, func(t *testing.T, r *rig, accept func() *peer) {
		client := r.send(get)
		upstream := accept().asked().say(ok)
		client.answered(200)
		client.say(get)
		upstream.asked()
		client.Close()
		upstream.rest()
		r.awaitNoLinks() // so it has not tried again
		must.Equal(t, r.log.String(), "")
	})
}

// streamOf returns the body that a cache would get, after the upstream has said answer.
func streamOf(t *testing.T, answer string) (body io.ReadCloser, upstream *peer, r *rig) {
	r, accept := rig{}.raw(t)
	ctx, done := new(fasthttp.RequestCtx), make(chan struct{})
	go func() { r.proxy.Serve(ctx); close(done) }()
	upstream = accept().asked().say(answer)
	must.Receive(t, done)
	return ctx.Response.BodyStream().(io.ReadCloser), upstream, r
}

func TestNoBreakLooksLikeAnEnd(t *testing.T) {
	t.Parallel()
	const whole = "2|ab|0|A: hunter2||"
	for _, rest := range []string{"", "2", "2|a", "2|ab", "2|ab|", "2|ab|0", "2|ab|0|", whole[:len(whole)-1], "2|abc|0||", "hunter2|", "0|hunter2||"} {
		body, upstream, r := streamOf(t, "HTTP/1.1 200 OK|Transfer-Encoding: chunked||"+rest)
		upstream.Close()
		if _, err := io.ReadAll(body); err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("%q gives %v", rest, err)
		}
		mustLack(t, r.log.String(), "hunter2")
	}
}

func TestCloseEndsAReadAndDropsTheLink(t *testing.T) {
	t.Parallel()
	body, upstream, r := streamOf(t, framings["length"][0]+"first")
	expect(t, body, "first")
	failed := make(chan error)
	go func() { failed <- must.Err(io.ReadAll(body)) }()
	must.OK(t, body.Close())
	if must.Receive(t, failed) == nil {
		t.Error("the body seems whole")
	}
	upstream.rest()
	must.OK(t, body.Close())
	must.Equal(t, r.proxy.pool.ConnsCount(), 0)
}

func TestCloseAfterTheEndLeavesTheLinkToItsNextUser(t *testing.T) {
	t.Parallel()
	body, upstream, r := streamOf(t, framings["length"][0]+"first")
	upstream.say("second")
	must.OK(t, must.Err(io.ReadAll(body)))
	client := r.send(get)
	upstream.asked()
	must.OK(t, body.Close())
	upstream.say(ok)
	client.answered(200, "ok")
}

func TestTheTimeoutLimitsEachPauseAndNotAStream(t *testing.T) {
	t.Parallel()
	const timeout, pieces = time.Second, 30
	r := rig{timeout: timeout}.before(t, func(w http.ResponseWriter, request *http.Request) {
		for i := 0; i < pieces && request.URL.Path == "/stream"; i++ {
			fmt.Fprint(w, "x")
			w.(http.Flusher).Flush()
			time.Sleep(timeout / 20)
		}
		<-request.Context().Done()
	})
	silent, streaming := r.send(get), r.send("GET /stream HTTP/1.1|Host: a||")
	_, body := streaming.open()
	got, err := io.ReadAll(body)
	must.Is(t, err, io.ErrUnexpectedEOF)
	must.Equal(t, string(got), strings.Repeat("x", pieces))
	silent.answered(504, "did not answer in time")
}
