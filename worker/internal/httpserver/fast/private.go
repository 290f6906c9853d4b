package fast

import (
	"reflect"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"
)

// A ctxField is a field of fasthttp.RequestCtx that has no getter or no setter. An app may build with a
// later fasthttp, so each is looked up by name and type. Where one is missing the server does without:
// hijackers then run unguarded or wait for background loads, a connection's identity starts again whenever it has been parked, or a
// handler that asks for its context after it has timed out gets that of the connection's next request.
type ctxField[T any] struct {
	exists bool
	offset uintptr
}

func findCtxField[T any](name string) ctxField[T] {
	f, found := reflect.TypeFor[fasthttp.RequestCtx]().FieldByName(name)
	return ctxField[T]{found && f.Type == reflect.TypeFor[T]() && len(f.Index) == 1, f.Offset}
}

func (f ctxField[T]) in(ctx *fasthttp.RequestCtx) *T {
	return (*T)(unsafe.Add(unsafe.Pointer(ctx), f.offset))
}

var (
	hijackerField   = findCtxField[fasthttp.HijackHandler]("hijackHandler")
	noResponseField = findCtxField[bool]("hijackNoResponse")
	connIDField     = findCtxField[uint64]("connID")
	connTimeField   = findCtxField[time.Time]("connTime")
	requestNumField = findCtxField[uint64]("connRequestNum")
	timedOutField   = findCtxField[atomic.Bool]("timedOut")

	keepsIdentity = connIDField.exists && connTimeField.exists && requestNumField.exists
)

// hasTimedOut reports whether the request has been answered in its handler's place. Unlike
// LastTimeoutErrorResponse, it may be asked on the goroutine that was left behind.
func hasTimedOut(ctx *fasthttp.RequestCtx) bool {
	return timedOutField.exists && timedOutField.in(ctx).Load()
}

// identity is what a handler is told by ConnID, ConnTime and ConnRequestNum. fasthttp takes a
// connection that comes back from being parked for a new one, so the first answers are kept here.
type identity struct {
	id, requests uint64
	began        time.Time
}

// restore counts a request, and gives its context the connection's identity.
func (i *identity) restore(ctx *fasthttp.RequestCtx) {
	if !keepsIdentity {
		return
	}
	if i.requests == 0 {
		i.id, i.began = ctx.ConnID(), ctx.ConnTime()
	}
	i.requests++
	*connIDField.in(ctx), *connTimeField.in(ctx), *requestNumField.in(ctx) = i.id, i.began, i.requests
}
