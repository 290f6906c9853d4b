package httpserver_test

import (
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAnAnswerObeysTheHandlersWriteDeadline(t *testing.T) {
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		if err := ctx.Conn().SetWriteDeadline(time.Unix(1, 0)); err != nil {
			t.Error(err)
		}
	})
	r.dial().send(get("/")).expectEOF()
}

func TestAHandlersReadDeadlineDoesNotOutliveItsRequest(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if err := ctx.Conn().SetReadDeadline(time.Unix(1, 0)); err != nil {
				t.Error(err)
			}
		}, transport)
		c := r.dial()
		for range 3 {
			c.send(get("/")).expect(200)
			r.awaitCounts(1, 1)
		}
	})
}

func TestARequestThatCameWhileTheHandlerRanIsServed(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		entered, proceed := make(chan struct{}), make(chan struct{})
		r := serve(t, func(ctx *fasthttp.RequestCtx) {
			if string(ctx.Path()) == "/slow" {
				entered <- struct{}{}
				<-proceed
			}
		}, transport)
		c := r.dial()
		for range 20 {
			c.send(get("/slow"))
			must.Receive(t, entered)
			c.send(get("/next"))
			must.Eventually(t, "the request to arrive", func() bool { return hasArrived(r.Only()) })
			proceed <- struct{}{}
			c.expect(200)
			c.expect(200)
		}
	})
}

func TestRequestsMayComeInPiecesAndPastTheBuffer(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		r := serve(t, echo, transport)
		c := r.dial()
		request := post("body")
		for cut := range len(request) {
			c.send(request[:cut])
			r.awaitCounts(1, 1)
			must.Equal(t, c.send(request[cut:]).expect(200).body, "body")
		}
		// The first fills the buffer to its last byte.
		for _, size := range []int{32<<10 - len(postHead(32000)), 900 << 10} {
			large := strings.Repeat("x", size)
			must.Equal(t, c.send(post(large)).expect(200).body, large)
		}
		c.send("GET / HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n").expect(200)
		c.expectEOF()
	})
}

// A splitter sends each write in two halves, and calls between in between.
type splitter struct {
	net.Conn
	between func()
}

func (s *splitter) Write(p []byte) (int, error) {
	n, err := s.Conn.Write(p[:len(p)/2])
	if err != nil {
		return n, err
	}
	s.between()
	m, err := s.Conn.Write(p[n:])
	return n + m, err
}

func TestATLSRecordMayComeInPieces(t *testing.T) {
	t.Parallel()
	r := serve(t, echo, withTLS(true))
	c := r.dialRaw()
	c.Conn = &splitter{c.Conn, func() {
		r.awaitCounts(1, 1)
		must.Eventually(t, "the half to be read", func() bool { return !r.Only().Wire().Pending() })
	}}
	c.secure()
	for _, body := range []string{"one", "two"} {
		must.Equal(t, c.send(post(body)).expect(200).body, body)
	}
}

func TestTheEndOfAStreamIsSeenBehindItsLastBytes(t *testing.T) {
	t.Parallel()
	got := make(chan string)
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		if string(ctx.Path()) == "/hijack" {
			ctx.Hijack(func(conn net.Conn) {
				all, _ := io.ReadAll(conn)
				got <- string(all)
			})
		}
	})
	for range 20 {
		c := r.dial()
		c.send(get("/hijack")).expect(200)
		must.OK(t, c.send("last words").Close())
		must.Equal(t, must.Receive(t, got), "last words")

		c = r.dial().send(get("/"))
		must.OK(t, c.Conn.(*net.TCPConn).CloseWrite())
		c.expect(200)
		c.expectEOF()
	}
}

func TestTheAppMayCloseAnIdleConnection(t *testing.T) {
	both(t, func(t *testing.T, transport func(*Config)) {
		kept := make(chan net.Conn, 1)
		r := serve(t, func(ctx *fasthttp.RequestCtx) { kept <- ctx.Conn() }, transport)
		c := r.dial()
		c.send(get("/")).expect(200)
		r.awaitCounts(1, 1)
		must.OK(t, (<-kept).Close())
		c.expectEOF()
		r.awaitCounts(0, 0)
	})
}

func TestHandlersSeeBothAddresses(t *testing.T) {
	t.Parallel()
	addresses := func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, ctx.LocalAddr(), " ", ctx.RemoteAddr()) }
	c := serve(t, addresses).dial()
	must.Equal(t, c.send(get("/")).expect(200).body, fmt.Sprint(c.RemoteAddr(), " ", c.LocalAddr()))

	if six, err := net.ListenTCP("tcp6", &net.TCPAddr{IP: net.IPv6loopback}); err == nil {
		t.Cleanup(func() { six.Close() })
		c := serveOn(t, six, addresses).dial()
		must.Equal(t, c.send(get("/")).expect(200).body, fmt.Sprint(c.RemoteAddr(), " ", c.LocalAddr()))
	}

	path := filepath.Join(t.TempDir(), "s")
	socket, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	must.OK(t, err)
	defer socket.Close()
	must.Equal(t, serveOn(t, socket, addresses).dial().send(get("/")).expect(200).body, path+" @")
}
