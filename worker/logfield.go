package worker

import (
	"context"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// LogField puts a field on a request's line in the access log, after the standard fields. A key that
// is set again has only its last value. Both strings are copied and escaped, and any goroutine may call it.
//
// ctx is a *fasthttp.RequestCtx, the result of [Context], an http.Request's context, a loader's, or one that is
// derived from any of these. With any other context, with no access log, or once the line is written, it does nothing.
//
// A RequestCtx becomes another request's after its handler returns, and so does a context derived from it.
// Give a goroutine that may outlive the handler the result of [Context]. All the other kinds are safe to keep too.
//
// A key is cut at 64 bytes and a value at 256, after escaping, and then ends in "...". A field that would take a
// line's fields past 1,024 bytes is left out, and the line says fields_cut. A key that is empty, or is named like a
// field of the JSON format, gets an underscore in front.
func LogField(ctx context.Context, key, value string) { fast.LogField(ctx, key, value) }
