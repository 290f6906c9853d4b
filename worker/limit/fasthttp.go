package limit

import (
	"net"
	"net/netip"
	"runtime"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// Middleware returns fasthttp middleware that holds each key to the rule, for Worker.Use or for one route.
// It answers a request beyond the rule with 429 and Retry-After. If the zone fails, it logs that and answers 503.
//
// If key is nil or returns "", the key is the client's address, and for IPv6 its /64.
//
// A request holds its slot until the handler returns or panics. If the answer is a stream or a file,
// or the handler has hijacked the connection, the slot is held until that has ended.
func (l *Limiter) Middleware(r Rule, key func(*fasthttp.RequestCtx) string) (func(next fasthttp.RequestHandler) fasthttp.RequestHandler, error) {
	g, err := l.newGate(r)
	if err != nil {
		return nil, err
	}
	return func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			var k zone.LimitKey
			if own := keyOf(ctx, key); own != "" {
				l.setKey(&k, own)
			} else {
				l.addressKey(&k, addressOf(ctx.RemoteAddr()))
			}
			if g.most > 0 {
				if earlier, ok := ctx.UserValue(g).(*holder); ok { // outer middleware has dropped that answer, and asks again
					earlier.slot.Release()
				}
			}
			switch slot, refused := g.admit(&k); {
			case refused != refusal{}:
				// ctx.Error would drop what outer middleware has set, such as the headers of CORS.
				ctx.SetStatusCode(refused.status)
				ctx.Response.Header.Set(fasthttp.HeaderRetryAfter, refused.retryAfter())
				ctx.SetContentType(refusalType)
				ctx.SetBodyString(refused.body())
			case slot == nil:
				next(ctx)
			default:
				g.serveInSlot(ctx, next, slot)
			}
		}
	}, nil
}

func keyOf[Request any](r Request, key func(Request) string) string {
	if key == nil {
		return ""
	}
	return key(r)
}

func addressOf(addr net.Addr) netip.Addr {
	switch addr := addr.(type) {
	case *net.TCPAddr:
		return addr.AddrPort().Addr()
	case *net.UnixAddr: // whose name the client chooses
		return netip.Addr{}
	}
	return parseAddress(addr.String())
}

func (g *gate) serveInSlot(ctx *fasthttp.RequestCtx, next fasthttp.RequestHandler, slot *Slot) {
	defer func() { slot.Release() }()
	next(ctx)
	// After a time-out another answer is sent, and another goroutine may have the RequestCtx.
	if !fast.HasTimedOut(ctx) && (ctx.Response.IsBodyStream() || ctx.Hijacked()) {
		ctx.SetUserValue(g, hold(slot)) // fasthttp closes it once the answer has been sent and the hijacker has returned
		slot = nil
	}
}

// A holder keeps a slot for what outlasts a handler.
type holder struct{ slot *Slot }

// hold has the garbage collector release the slot of a holder that is dropped and never closed, as
// fasthttp does with a request that times out at the last moment.
func hold(slot *Slot) *holder {
	h := &holder{slot}
	runtime.AddCleanup(h, func(s *Slot) {
		if !s.released.Load() {
			go s.Release() // which may wait
		}
	}, slot)
	return h
}

func (h *holder) Close() error {
	h.slot.Release()
	return nil
}
