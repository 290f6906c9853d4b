package httpserver_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAConnectionKeepsItsIdentityBetweenRequests(t *testing.T) {
	t.Parallel()
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		fmt.Fprint(ctx, ctx.ConnID(), ctx.ConnTime().UnixNano(), " request ", ctx.ConnRequestNum())
	})
	c := r.dial()
	first, _, _ := strings.Cut(c.send(get("/")).expect(200).body, " request ")
	for n := 2; n < 5; n++ {
		r.awaitCounts(1, 1)
		must.Equal(t, c.send(get("/")).expect(200).body, fmt.Sprint(first, " request ", n))
	}
	must.Equal(t, strings.Fields(r.dial().send(get("/")).expect(200).body)[0] == strings.Fields(first)[0], false)
}

// halting sends half of its next write, and the rest once between has returned.
type halting struct {
	net.Conn
	between func()
}

func (h *halting) Write(p []byte) (int, error) {
	between := h.between
	if between == nil {
		return h.Conn.Write(p)
	}
	h.between = nil
	first, err := h.Conn.Write(p[:len(p)/2])
	between()
	rest, restErr := h.Conn.Write(p[first:])
	return first + rest, errors.Join(err, restErr)
}

func TestADrainWaitsForAClientThatHasSentPartOfATLSRecord(t *testing.T) {
	t.Parallel()
	const silence = 2 * time.Second
	r := serve(t, echo, withTLS(true), func(cfg *Config) { cfg.Limits.KeepaliveMinTimeout = silence })
	c := r.dialRaw()
	socket := &halting{Conn: c.Conn}
	c.Conn = socket
	c.secure()
	c.send(get("/")).expect(200)
	r.awaitCounts(1, 1)
	time.Sleep(silence) // a timeout to wait out
	socket.between = func() {
		must.Eventually(t, "the server has taken the half", func() bool { return !r.Only().Wire().Pending() })
		r.awaitCounts(1, 1)
		r.Drain()
		r.Sweep()
	}
	must.Equal(t, c.send(post("body")).expect(200), reply{"body", true})
}

func TestAStreamWriterMayWatchItsConnectionForTheClientsLeaving(t *testing.T) {
	t.Parallel()
	begun := make(chan struct{})
	r := serve(t, func(ctx *fasthttp.RequestCtx) {
		conn := ctx.Conn()
		ctx.SetBodyStreamWriter(func(w *bufio.Writer) {
			_, _ = w.WriteString("begun, ")
			_ = w.Flush()
			<-begun
			_ = conn.SetReadDeadline(time.Now().Add(time.Millisecond))
			_, err := conn.Read(make([]byte, 1))
			fmt.Fprint(w, "still there: ", errors.Is(err, os.ErrDeadlineExceeded))
		})
	})
	c := r.dial().send(get("/"))
	must.OK(t, must.Err(c.in.Peek(1)))
	close(begun)
	must.Equal(t, c.expect(200).body, "begun, still there: true")
}
