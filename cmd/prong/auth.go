package main

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"strings"

	"github.com/valyala/fasthttp"
)

// writersOnly admits the requests that bear token or, if it is empty, those of
// programs on this host.
func writersOnly(token string) func(fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			switch {
			case token != "" && !bears(ctx, token):
				reply(ctx, fasthttp.StatusUnauthorized, "writes need the header Authorization: Bearer TOKEN")
				ctx.Response.Header.Set("WWW-Authenticate", "Bearer")
			case token == "" && !isLocal(ctx):
				reply(ctx, fasthttp.StatusForbidden, "without a write_token in the conf, only loopback clients may write, and not through a proxy or a browser")
			default:
				next(ctx)
			}
		}
	}
}

func bears(ctx *fasthttp.RequestCtx, token string) bool {
	scheme, given, _ := strings.Cut(string(ctx.Request.Header.Peek("Authorization")), " ")
	// Hashes, so that the time taken does not tell the token's length either.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

func isLocal(ctx *fasthttp.RequestCtx) bool {
	// A proxy or a browser on this host connects from loopback on behalf of strangers.
	for _, header := range []string{"Origin", "Forwarded", "X-Forwarded-For", "X-Real-Ip"} {
		if len(ctx.Request.Header.Peek(header)) > 0 {
			return false
		}
	}
	_, unix := ctx.LocalAddr().(*net.UnixAddr)
	return unix || ctx.RemoteIP().IsLoopback()
}
