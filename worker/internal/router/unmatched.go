package router

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"
)

// redirectUnclean answers for a path with empty, "." or ".." segments, or that
// is no path at all, and reports whether it did.
func (r *Router) redirectUnclean(ctx *fasthttp.RequestCtx, raw []byte) bool {
	if len(raw) > 0 && raw[0] != '/' {
		setError(ctx, fasthttp.StatusBadRequest, "400 bad request\n")
		return true
	}
	if isClean(raw) {
		return false
	}
	clean := path.Clean("/" + string(raw))
	if clean != "/" && raw[len(raw)-1] == '/' {
		clean += "/"
	}
	if rt := r.match(ctx, []byte(clean), true); rt != nil && rt.restAt == 0 || !r.redirectToSubtree(ctx, []byte(clean)) {
		redirect(ctx, clean)
	}
	return true
}

func isClean(path []byte) bool {
	if len(path) == 0 {
		return false
	}
	for len(path) > 0 {
		var segment []byte
		segment, path = cutSegment(path)
		if s := string(segment); s == "." || s == ".." || s == "" && len(path) > 0 {
			return false
		}
	}
	return true
}

// redirectToSubtree sends "/a" to "/a/" if a pattern matches that exactly, and
// reports whether it did.
func (r *Router) redirectToSubtree(ctx *fasthttp.RequestCtx, path []byte) bool {
	if path[len(path)-1] == '/' {
		return false
	}
	var buf [512]byte
	slashed := append(append(buf[:0], path...), '/')
	rt := r.match(ctx, slashed, true)
	if rt == nil || rt.restAt > 0 && rt.restAt != bytes.Count(slashed, []byte("/")) {
		return false
	}
	redirect(ctx, string(slashed))
	return true
}

func redirect(ctx *fasthttp.RequestCtx, path string) {
	// A browser would read "/\host" as "//host", another site.
	location := strings.ReplaceAll(path, `\`, "%5C")
	if query := ctx.URI().QueryString(); len(query) > 0 {
		location += "?" + string(query)
	}
	ctx.Response.Header.Set(fasthttp.HeaderLocation, location)
	ctx.SetStatusCode(fasthttp.StatusTemporaryRedirect)
}

// refuse answers 405 if other methods have a route for path, and else 404.
func (r *Router) refuse(ctx *fasthttp.RequestCtx, path []byte) {
	var methods []string
	for _, s := range []*site{&r.anyHost, r.hostSite(ctx)} {
		if s == nil {
			continue
		}
		methods = s.appendMethods(methods, path)
		if path[len(path)-1] != '/' {
			methods = s.appendMethods(methods, append(slices.Clip(path), '/'))
		}
	}
	if len(methods) == 0 {
		setError(ctx, fasthttp.StatusNotFound, "404 page not found\n")
		return
	}
	slices.Sort(methods)
	ctx.Response.Header.Set(fasthttp.HeaderAllow, strings.Join(slices.Compact(methods), ", "))
	setError(ctx, fasthttp.StatusMethodNotAllowed, "405 method not allowed\n")
}

// setError, unlike ctx.Error, keeps the headers that middleware has set.
func setError(ctx *fasthttp.RequestCtx, status int, text string) {
	ctx.SetContentType("text/plain; charset=utf-8")
	ctx.SetStatusCode(status)
	ctx.SetBodyString(text)
}
