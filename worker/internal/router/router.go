package router

import (
	"bytes"

	"github.com/valyala/fasthttp"
)

// Router is a set of routes. The zero value has none.
type Router struct {
	anyHost site
	hosts   map[string]*site

	// deepestSlash is the most segments in a pattern that can match a path with a
	// final slash. A path that is as deep needs no second match for a redirect.
	deepestSlash int
}

func (r *Router) site(host string) *site {
	if host == "" {
		return &r.anyHost
	}
	if r.hosts == nil {
		r.hosts = make(map[string]*site)
	}
	if r.hosts[host] == nil {
		r.hosts[host] = new(site)
	}
	return r.hosts[host]
}

// Serve calls the request's handler, or answers that there is none.
func (r *Router) Serve(ctx *fasthttp.RequestCtx) {
	uri := ctx.URI()
	path := uri.PathOriginal()
	// If decoding and cleaning changed nothing, neither is needed here.
	escaped := !bytes.Equal(path, uri.Path())
	if escaped && r.redirectUnclean(ctx, path) {
		return
	}
	rt := r.match(ctx, path, escaped)
	if (rt == nil || rt.restAt > 0 && rt.restAt < r.deepestSlash) && r.redirectToSubtree(ctx, path) {
		return
	}
	if rt == nil {
		r.refuse(ctx, path)
		return
	}
	if escaped && !r.agreesWithDecoded(ctx, rt, path) {
		setError(ctx, fasthttp.StatusBadRequest, "400 bad request: the path's encoded dots or slashes lead out of its route\n")
		return
	}
	rt.handler(ctx)
}

func (r *Router) match(ctx *fasthttp.RequestCtx, path []byte, escaped bool) *route {
	if r.hosts != nil {
		if s := r.hostSite(ctx); s != nil {
			if rt := s.match(ctx.Method(), path, escaped); rt != nil {
				return rt
			}
		}
	}
	return r.anyHost.match(ctx.Method(), path, escaped)
}

func (r *Router) hostSite(ctx *fasthttp.RequestCtx) *site {
	host := ctx.Host()
	if i := bytes.LastIndexByte(host, ':'); i > bytes.LastIndexByte(host, ']') {
		host = bytes.Trim(host[:i], "[]")
	}
	return r.hosts[string(host)]
}

// routeOf returns the request's route, or nil, and the path that it was matched with.
func (r *Router) routeOf(ctx *fasthttp.RequestCtx) (rt *route, path []byte, escaped bool) {
	uri := ctx.URI()
	path = uri.PathOriginal()
	if len(path) == 0 || path[0] != '/' {
		return nil, nil, false
	}
	escaped = !bytes.Equal(path, uri.Path())
	return r.match(ctx, path, escaped), path, escaped
}

// Pattern returns the pattern of the request's route, or "" if it has none.
func (r *Router) Pattern(ctx *fasthttp.RequestCtx) string {
	if rt, _, _ := r.routeOf(ctx); rt != nil {
		return rt.pattern
	}
	return ""
}

// Param returns a decoded copy of what the named wildcard matches in the
// request's path, or "" if its route has no such wildcard.
func (r *Router) Param(ctx *fasthttp.RequestCtx, name string) string {
	rt, path, escaped := r.routeOf(ctx)
	if rt == nil {
		return ""
	}
	for i := range rt.params {
		if p := &rt.params[i]; p.name == name {
			value := p.in(path)
			if escaped {
				var buf [256]byte
				return string(appendUnescaped(buf[:0], value))
			}
			return string(value)
		}
	}
	return ""
}

func (p *param) in(path []byte) []byte {
	for range p.index {
		_, path = cutSegment(path)
	}
	if p.rest {
		return path[1:]
	}
	segment, _ := cutSegment(path)
	return segment
}
