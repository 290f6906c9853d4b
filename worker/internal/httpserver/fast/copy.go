package fast

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"net"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// A Copy is a request that is handled once more, with no client. It has the original's head, addresses,
// TLS state and user values, and its routes' parameters. It is also its RequestCtx's Conn.
type Copy struct {
	ctx           fasthttp.RequestCtx
	server        *server // nil if the original was not this package's
	local, remote net.Addr
	context       context.Context
	inherited     []any // the keys of the original's user values
}

type copyWithTLS struct {
	*Copy
	state *tls.ConnectionState
}

func (copyWithTLS) Handshake() error                       { return nil }
func (c copyWithTLS) ConnectionState() tls.ConnectionState { return *c.state }

// CopyOf copies a request that has no body, while its handler runs. The original closes the user values,
// so the copy is for a load in the background, for which the original is kept.
func CopyOf(original *fasthttp.RequestCtx) *Copy {
	c := &Copy{local: original.LocalAddr(), remote: original.RemoteAddr()}
	var logger fasthttp.Logger = log.Default()
	if from, ours := original.Conn().(origin); ours {
		c.server, logger = from.owner(), from.owner().http1.Logger
	}
	var nc net.Conn = c
	if state := original.TLSConnectionState(); state != nil {
		nc = copyWithTLS{c, state}
	}
	if c.server == nil {
		nc = struct{ net.Conn }{c} // which is no origin
	}
	c.ctx.Init2(nc, logger, true)
	dropDone(&c.ctx)
	original.Request.CopyTo(&c.ctx.Request)
	original.VisitUserValuesAll(func(key, value any) {
		if key != (httpserver.LineKey{}) {
			c.ctx.SetUserValue(key, value)
			c.inherited = append(c.inherited, key)
		}
	})
	return c
}

// Begin returns the request for a handler, to which [Context] gives ctx.
func (c *Copy) Begin(ctx context.Context) *fasthttp.RequestCtx {
	c.context = ctx
	return &c.ctx
}

// End closes the answer's stream, and the user values that the handler has added.
func (c *Copy) End() {
	c.ctx.Response.Reset()
	for _, key := range c.inherited {
		c.ctx.RemoveUserValue(key)
	}
	c.ctx.ResetUserValues()
}

func (c *Copy) owner() *server                                  { return c.server }
func (c *Copy) contextFor(*fasthttp.RequestCtx) context.Context { return c.context }
func (c *Copy) lineFor(*fasthttp.RequestCtx) httpserver.Line    { return httpserver.Line{} }
func (c *Copy) cut()                                            {} // whoever reads the answer gets an error

// The rest is net.Conn's.

var errNoClient = errors.New("a refresh in the background has no client")

func (*Copy) Read([]byte) (int, error)         { return 0, errNoClient }
func (*Copy) Write([]byte) (int, error)        { return 0, errNoClient }
func (*Copy) Close() error                     { return nil }
func (c *Copy) LocalAddr() net.Addr            { return c.local }
func (c *Copy) RemoteAddr() net.Addr           { return c.remote }
func (*Copy) SetDeadline(time.Time) error      { return nil }
func (*Copy) SetReadDeadline(time.Time) error  { return nil }
func (*Copy) SetWriteDeadline(time.Time) error { return nil }
