package fast

import (
	"bufio"
	"context"
	"errors"
	"io"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// This file has what package worker offers to handlers.

// An origin is the Conn of a RequestCtx that this package has made: a [conn], or a [carried] request.
type origin interface {
	owner() *server
	contextFor(*fasthttp.RequestCtx) context.Context
	lineFor(*fasthttp.RequestCtx) httpserver.Line
	// cut breaks the answer off, so that the client does not take it for whole.
	cut()
}

func (c *conn) owner() *server { return c.server }
func (c *conn) cut()           { c.Wire().Close() }

func (c *carried) owner() *server                                  { return c.server }
func (c *carried) contextFor(*fasthttp.RequestCtx) context.Context { return c.context }
func (c *carried) cut()                                            { c.Close() }

// Guard gives h the care that the server's own handler has, on whatever goroutine it is called.
func Guard(h fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if from, ours := ctx.Conn().(origin); ours {
			from.owner().call(h, ctx)
		} else {
			h(ctx)
		}
	}
}

// Param returns what the named wildcard of the request's route matched.
func Param(ctx *fasthttp.RequestCtx, name string) string {
	if from, ours := ctx.Conn().(origin); ours {
		return from.owner().router.Param(ctx, name)
	}
	return ""
}

// Context returns a context that ends when the request's client leaves or its answer is complete.
func Context(ctx *fasthttp.RequestCtx) context.Context {
	if from, ours := ctx.Conn().(origin); ours {
		return from.contextFor(ctx)
	}
	return context.Background()
}

// A requestContext is the context of the request in hand, made when the app first asks for it.
//
// The connection keeps it, and not the RequestCtx as a user value. A handler may reset those, and
// after a time-out fasthttp abandons the RequestCtx without closing them.
type requestContext struct {
	context      httpserver.LineContext
	cancel       context.CancelFunc
	stopWatching func()
}

func (c *conn) contextFor(ctx *fasthttp.RequestCtx) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	current := c.context.Load()
	late := HasTimedOut(ctx) || c.IsReleased() // the connection has gone on without this handler
	if current != nil && !late {
		return &current.context
	}
	made, cancel := context.WithCancel(context.Background())
	own := &requestContext{context: httpserver.LineContext{Context: made, Line: c.lineFor(ctx)}, cancel: cancel}
	if late {
		cancel()
	} else {
		own.stopWatching = c.Wire().OnHangUp(cancel)
		c.context.Store(own)
	}
	return &own.context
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

// Stream is ctx.SetBodyStreamWriter for a function that may fail or panic. The original cannot be
// guarded from outside, since it starts its goroutine before the handler returns.
func Stream(ctx *fasthttp.RequestCtx, write func(*bufio.Writer) error) {
	from, ours := ctx.Conn().(origin)
	method, path := string(ctx.Method()), string(ctx.Path())
	body := &guardedStream{from: from}
	var own streamLine
	if ours && from.owner().cfg.Access != nil {
		own = streamLine{(*request)(ctx), (*request)(ctx).line()}
	}
	body.ReadCloser = fasthttp.NewStreamReader(func(w *bufio.Writer) {
		// On yet another goroutine, since after a Goexit fasthttp's would never end the stream.
		done := make(chan struct{})
		go func() {
			defer close(done)
			if own.request != nil {
				streams.enter(own)
				defer streams.leave()
			}
			returned := false
			defer func() {
				if !returned && ours {
					from.owner().LogPanic("a stream panicked", recover(), method, path)
				}
			}()
			err := write(w)
			returned = true
			body.whole.Store(err == nil)
			// If the flush fails too, the cause is that the client has left.
			if err != nil && w.Flush() == nil && ours {
				from.owner().cfg.Log.Error("a stream failed", "error", err, "method", method, "path", path)
			}
		}()
		<-done
	})
	ctx.SetBodyStream(body, -1)
	ctx.Response.ImmediateHeaderFlush = true // a Flush with nothing written never reaches the stream
}

var errBrokenStream = errors.New("the response's stream broke off")

// A guardedStream ends with an error unless its writer finished well.
type guardedStream struct {
	io.ReadCloser
	from  origin // nil outside this server
	whole atomic.Bool
}

func (s *guardedStream) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	switch {
	case !errors.Is(err, io.EOF) || s.whole.Load():
		return n, err
	case n > 0:
		return n, nil // these bytes go out first
	case s.from != nil:
		// The error alone would not do: fasthttp's compression swallows it, and ends the body properly.
		s.from.cut()
	}
	return 0, errBrokenStream
}
