package worker

import (
	"context"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// Context returns a context that ends when the request's client leaves, or when its answer is
// complete. Give it to queries and calls that are of no use once nobody waits for the answer.
// ctx is a context too, but one that never ends.
//
// Call it while the handler runs. The result holds nothing of ctx, not even its user values, so
// it is safe to keep: the function of a [Stream] may use it. A request that never asks pays nothing.
// A client that closes only its sending side counts as having left, as in net/http and nginx.
// For a RequestCtx that no worker made, as in a unit test, the context never ends.
func Context(ctx *fasthttp.RequestCtx) context.Context { return fast.Context(ctx) }
