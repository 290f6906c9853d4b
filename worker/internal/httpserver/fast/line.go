package fast

import (
	"context"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/worker/internal/httpserver"
)

// This file finds a request's access line from any of its contexts.
//
// A context that may be kept holds an [httpserver.Line]. A RequestCtx cannot, since a user value of that size
// would be an allocation for every request. So a RequestCtx asks its [origin], and has itself for a user value,
// by which the contexts that are derived from it find it.

// LogField puts a field on the access line of the request that ctx belongs to, if there is one.
func LogField(ctx context.Context, key, value string) { lineOf(ctx).Set(key, value) }

func lineOf(ctx context.Context) httpserver.Line {
	switch ctx := ctx.(type) {
	case nil:
		return httpserver.Line{}
	case *fasthttp.RequestCtx:
		return (*request)(ctx).line()
	}
	switch found := ctx.Value(httpserver.LineKey{}).(type) {
	case *httpserver.Line:
		return *found
	case *request:
		return found.line()
	}
	return httpserver.Line{}
}

// A request is a RequestCtx as its own user value.
type request fasthttp.RequestCtx

// LastingRequestValue is for the contexts of a cache's loader, which may be kept for longer than the RequestCtx.
func (r *request) LastingRequestValue() any { return new(r.line()) }

func (r *request) line() httpserver.Line {
	if r == nil {
		return httpserver.Line{}
	}
	if line, isStream := streams.lineOf(r); isStream {
		return line
	}
	ctx := (*fasthttp.RequestCtx)(r)
	if from, ours := ctx.Conn().(origin); ours {
		return from.lineFor(ctx)
	}
	return httpserver.Line{}
}

// lineFor gives nothing to a request that has timed out or been lent, once the connection has gone on without it.
func (c *conn) lineFor(ctx *fasthttp.RequestCtx) httpserver.Line {
	if c.server.cfg.Access == nil {
		return httpserver.Line{}
	}
	return c.Entry().Line(&ctx.Request.Header)
}

func (c *carried) lineFor(*fasthttp.RequestCtx) httpserver.Line { return lineOf(c.context) }

// streamLines has the line of each running function of [Stream], by its goroutine. If a client leaves,
// fasthttp reuses the RequestCtx while that function still runs, so there the RequestCtx is not read.
type streamLines struct {
	mu      sync.RWMutex
	running map[uintptr]streamLine
}

type streamLine struct {
	request *request
	line    httpserver.Line
}

var streams = streamLines{running: make(map[uintptr]streamLine)}

// enter says that the calling goroutine writes that stream, until it calls leave.
func (s *streamLines) enter(stream streamLine) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running[sys.Goroutine()] = stream
}

func (s *streamLines) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.running, sys.Goroutine())
}

func (s *streamLines) lineOf(r *request) (line httpserver.Line, isStream bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	stream := s.running[sys.Goroutine()]
	return stream.line, stream.request == r
}
