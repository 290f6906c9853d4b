package httpserver_test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

// tellClient answers with the client's IP address, in whichever way the server reads requests.
func tellClient(cfg *Config) {
	cfg.Handler = func(ctx *fasthttp.RequestCtx) { fmt.Fprint(ctx, ctx.RemoteIP()) }
	if cfg.HTTP != nil {
		cfg.HTTP = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, netip.MustParseAddrPort(r.RemoteAddr).Addr())
		})
	}
}

func trusting(network, header string) func(*Config) {
	return func(cfg *Config) {
		cfg.Limits.RealIP = config.RealIP{From: []netip.Prefix{netip.MustParsePrefix(network)}, Header: header}
	}
}

func TestAForwardedAddressHoldsForItsRequestAlone(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		const forwarded = "GET / HTTP/1.1\r\nHost: t\r\nX-Forwarded-For: 192.0.2.1, 2001:db8::7\r\n\r\n"
		path, withLog := accessLog(t)
		r := serve(t, nil, way, tellClient, withHTTP2, withLog, trusting("127.0.0.0/8", "X-Forwarded-For"))
		c := r.dial().send(forwarded + get("/"))
		must.Equal(t, c.expect(200).body, "2001:db8::7")
		must.Equal(t, c.expect(200).body, "127.0.0.1")
		h2 := r.dialHTTP2()
		req := h2.request("GET", "/", nil)
		req.Header.Set("X-Forwarded-For", "192.0.2.9")
		must.Equal(t, h2.expect(200, req).body, "192.0.2.9")
		r.cfg.Access.Flush()
		must.Match(t, must.Read(t, path), `^2001:db8::7 .*\n127.0.0.1 .*\n192.0.2.9 .*\n$`)

		stranger := serve(t, nil, way, tellClient, trusting("10.0.0.0/8", "X-Forwarded-For"))
		must.Equal(t, stranger.dial().send(forwarded).expect(200).body, "127.0.0.1")
	})
}

func TestABadOrSlowProxyHeaderClosesOnlyItsConnection(t *testing.T) {
	everyWay(t, func(t *testing.T, way func(*Config)) {
		r := serve(t, nil, way, tellClient, trusting("127.0.0.0/8", config.ProxyProtocolHeader),
			func(cfg *Config) { cfg.Limits.ClientHeaderTimeout = 4 * short })
		l, err := httpserver.NewListener(bind(t), r.useTLS)
		must.OK(t, err)
		l.ProxyProtocol, r.addr = true, l.Addr().String()
		r.Serve(l)

		slow := r.dialRaw().send("PROXY TCP4 192.")
		for range 3 {
			if _, err := r.dialRaw().send(get("/")).in.ReadByte(); err == nil || httpserver.TimedOut(err) {
				t.Errorf("without a header the connection gave %v", err)
			}
		}
		good := r.dialRaw().send("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n")
		if r.useTLS {
			good.secure()
		}
		for range 2 {
			must.Equal(t, good.send(get("/")).expect(200).body, "192.0.2.1")
		}
		slow.expectEOF()
		must.Equal(t, strings.Count(r.log.String(), "PROXY header, or a bad"), 1)
	})
}
