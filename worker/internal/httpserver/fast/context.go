package fast

import (
	"context"
	"unsafe"

	"github.com/valyala/fasthttp"
)

// A requestContext is the context of the request in hand, made when the app first asks for it.
//
// The connection keeps it, and not the RequestCtx as a user value. A handler may reset those, and
// after a time-out fasthttp abandons the RequestCtx without closing them.
type requestContext struct {
	context      context.Context
	cancel       context.CancelFunc
	stopWatching func()
}

func (c *conn) contextFor(ctx *fasthttp.RequestCtx) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	current := c.context.Load()
	late := timedOutField.In(unsafe.Pointer(ctx)).Load() || c.IsReleased() // the connection has gone on without this handler
	if current != nil && !late {
		return current.context
	}
	made, cancel := context.WithCancel(context.Background())
	if late {
		cancel()
	} else {
		c.context.Store(&requestContext{made, cancel, c.Wire().OnHangUp(cancel)})
	}
	return made
}

// endContext ends the request's context, if it has one. A handler that has timed out may be asking
// for it at this moment: it either finds that it is late, or has made its context before this looks.
func (c *conn) endContext() {
	c.mu.Lock()
	ended := c.context.Swap(nil)
	c.mu.Unlock()
	if ended != nil {
		ended.stopWatching()
		ended.cancel()
	}
}
