package fast

import (
	"io"
	"log/slog"
	"reflect"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// The fields of a RequestCtx that fasthttp keeps to itself.
var (
	ctxType = reflect.TypeFor[fasthttp.RequestCtx]()

	hijackerField   = httpserver.FindPrivate[fasthttp.HijackHandler](ctxType, "hijackHandler")
	noResponseField = httpserver.FindPrivate[bool](ctxType, "hijackNoResponse")
	connIDField     = httpserver.FindPrivate[uint64](ctxType, "connID")
	connTimeField   = httpserver.FindPrivate[time.Time](ctxType, "connTime")
	requestNumField = httpserver.FindPrivate[uint64](ctxType, "connRequestNum")
	serverField     = httpserver.FindPrivate[*fasthttp.Server](ctxType, "s")
	// Unlike LastTimeoutErrorResponse, this may be read on the goroutine that a time-out has left behind.
	timedOutField = httpserver.FindPrivate[atomic.Bool](ctxType, "timedOut")

	// These are of its Response.
	streamField  = httpserver.FindPrivate[io.Reader](reflect.TypeFor[fasthttp.Response](), "bodyStream")
	ownDateField = httpserver.FindPrivate[bool](reflect.TypeFor[fasthttp.ResponseHeader](), "noDefaultDate")
)

func warnOfMissingFields(log *slog.Logger) {
	hijackerField.WarnIfMissing(log, "a panic in a hijacker ends the worker")
	noResponseField.WarnIfMissing(log, "a hijacker waits for its request's background loads")
	connIDField.WarnIfMissing(log, "ConnID changes whenever a connection has been idle")
	connTimeField.WarnIfMissing(log, "ConnTime changes whenever a connection has been idle")
	requestNumField.WarnIfMissing(log, "ConnRequestNum starts again whenever a connection has been idle")
	serverField.WarnIfMissing(log, "over HTTP/2, a context that is derived from a RequestCtx may read it after its handler")
	streamField.WarnIfMissing(log, "a response cache stores no answer whose body is a stream")
	ownDateField.WarnIfMissing(log, "a cached answer has the Date of its sending")
	timedOutField.WarnIfMissing(log, "a handler that has timed out, or its background load, may get the context of the connection's next request")
}

// withoutDone is a server whose contexts have no Done channel, like those that HTTP/1 gives.
var withoutDone fasthttp.Server

// dropDone follows Init2, which gives ctx a channel that never closes. For the sake of that channel, each
// context derived from ctx would start a goroutine, which may read ctx when another request has it.
func dropDone(ctx *fasthttp.RequestCtx) { *serverField.In(unsafe.Pointer(ctx)) = &withoutDone }

// identity is what a handler is told by ConnID, ConnTime and ConnRequestNum. fasthttp takes a
// connection that comes back from being parked for a new one, so the first answers are kept here.
type identity struct {
	id, requests uint64
	began        time.Time
}

// restore counts a request, and gives its context the connection's identity.
func (i *identity) restore(ctx *fasthttp.RequestCtx) {
	if i.requests == 0 {
		i.id, i.began = ctx.ConnID(), ctx.ConnTime()
	}
	i.requests++
	p := unsafe.Pointer(ctx)
	*connIDField.In(p), *connTimeField.In(p), *requestNumField.In(p) = i.id, i.began, i.requests
}
