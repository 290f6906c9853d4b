//go:build linux && !prong_portable && !race

package proxy

import (
	"bufio"
	"net"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// Every hit in the cache passes Inbound.
func TestInboundAllocatesNothing(t *testing.T) {
	var request fasthttp.Request
	must.OK(t, request.Read(bufio.NewReader(strings.NewReader("GET /a HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\nX-Forwarded-For: x\r\nAccept: */*\r\n\r\n"))))
	var ctx fasthttp.RequestCtx
	ctx.Init(&request, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, nil)
	inbound := new(Proxy).Inbound(func(*fasthttp.RequestCtx) {})
	must.Equal(t, testing.AllocsPerRun(100, func() {
		request.CopyTo(&ctx.Request)
		inbound(&ctx)
	}), 0)
	must.Equal(t, string(ctx.Request.Header.Peek("X-Forwarded-For")), "192.0.2.1")
}

func TestAnOrdinaryRequestAllocatesLittle(t *testing.T) {
	r, accept := rig{}.raw(t)
	client, upstream := warm(r, accept)
	request, answer, scratch := []byte(strings.ReplaceAll(get, "|", crlf)), []byte(strings.ReplaceAll(ok, "|", crlf)), make([]byte, 1024)
	allocs := testing.AllocsPerRun(200, func() {
		must.OK(t, must.Err(client.Write(request)))
		must.OK(t, must.Err(upstream.Read(scratch)))
		must.OK(t, must.Err(upstream.Write(answer)))
		must.OK(t, must.Err(client.Read(scratch)))
	})
	if allocs > 12 { // nearly all are for the context that tells when the client leaves
		t.Errorf("%v allocations", allocs)
	}
}
