package proxy

import (
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

const (
	upgrade  = "GET / HTTP/1.1|Host: a|Connection: keep-alive, Upgrade|Upgrade: WebSocket|Sec-WebSocket-Key: k||"
	switched = "HTTP/1.1 101 Switching Protocols|Connection: upgrade|Upgrade: websocket|Sec-WebSocket-Accept: a||"
)

// openedTunnel has each side send bytes with its head.
func openedTunnel(r *rig, accept func() *peer) (client, upstream *peer) {
	r.t.Helper()
	client, upstream = r.send(upgrade+"early"), accept()
	must.Say(r.t, upstream.head(), "|Upgrade: WebSocket|", "|Connection: Upgrade|", "-Key: k|")
	upstream.say(switched + "hello")
	head := client.head()
	must.Say(r.t, head, "HTTP/1.1 101 ", "|Upgrade: websocket|", "|Connection: Upgrade|", "-Accept: a|")
	mustLack(r.t, head, "Content-", "close")
	client.hear("hello")
	upstream.hear("early")
	return client, upstream
}

func TestEitherSideOfATunnelMayEndFirstAndStillListen(t *testing.T) {
	t.Parallel()
	overBothSchemes(t, rig{}, func(t *testing.T, r *rig, accept func() *peer) {
		for _, clientFirst := range []bool{true, false} {
			first, second := openedTunnel(r, accept)
			if !clientFirst {
				first, second = second, first
			}
			first.say("bye").closeWrite()
			must.Equal(t, second.rest(), "bye")
			second.say("last word").closeWrite()
			must.Equal(t, first.rest(), "last word")
			r.awaitNoLinks()
		}
	})
}

func TestATunnelMayBeSilentUntilOneSideEnds(t *testing.T) {
	t.Parallel()
	const timeout = time.Second
	r, accept := rig{timeout: timeout}.raw(t)
	client, upstream := openedTunnel(r, accept)
	time.Sleep(timeout * 3 / 2)
	upstream.say("still here")
	client.hear("still here")
	client.closeWrite()
	client.rest()
	r.awaitNoLinks()
}

func TestADrainClosesATunnelOnceItIsSilent(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client, upstream := openedTunnel(r, accept)
	close(r.draining)
	for range 30 {
		upstream.say("x")
		client.hear("x")
		time.Sleep(r.proxy.drainSilence / 20)
	}
	client.rest()
	upstream.rest()
}

func TestAnUpgradeMayBeRefused(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client := r.send(upgrade + "GET /next HTTP/1.1|Host: a|X-Forwarded-For: forged||")
	upstream := accept().asked().say(ok)
	client.answered(200, "ok")
	mustLack(t, upstream.head(), "forged")
}

func TestATunnelThatIsNeverStartedIsClosed(t *testing.T) {
	t.Parallel()
	r, accept := rig{between: func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			next(ctx)
			ctx.Conn().Close()
		}
	}}.raw(t)
	r.send(upgrade)
	accept().asked().say(switched).rest()
	r.awaitNoLinks()
}
