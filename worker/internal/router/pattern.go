package router

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/valyala/fasthttp"
)

// ErrPattern means that a pattern is malformed or conflicts with an earlier one.
var ErrPattern = errors.New("bad route")

// Handle adds a route. It must not run while the router serves.
func (r *Router) Handle(pattern string, h fasthttp.RequestHandler) error {
	if h == nil {
		return fmt.Errorf("%w: pattern %q has a nil handler", ErrPattern, pattern)
	}
	if err := judge(pattern); err != nil {
		return err
	}
	method, host, rt := parse(pattern)
	rt.handler = h
	s := r.site(host)
	for _, other := range s.all.overlapping(rt.segments, 0) {
		if err := judge(other.pattern, rt.pattern); err != nil {
			return err
		}
	}
	s.all = s.all.with(rt)
	s.root(method).add(rt)
	if last := rt.segments[len(rt.segments)-1]; last.kind == rest || last == (segment{}) {
		r.deepestSlash = max(r.deepestSlash, len(rt.segments))
	}
	return nil
}

// ServeMux names the line that registered each pattern, which is always judge's.
var registeredAt = regexp.MustCompile(` \(registered at .*?:\d+\)`)

// judge registers the patterns with a real ServeMux, so that syntax and conflicts
// are exactly net/http's. The trees rely on it: without conflicts, the first match
// in their order is the most specific.
func judge(patterns ...string) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			text := registeredAt.ReplaceAllString(fmt.Sprint(cause), "")
			err = fmt.Errorf("%w: %s", ErrPattern, strings.ReplaceAll(text, "\n", " "))
		}
	}()
	var mux http.ServeMux
	for _, pattern := range patterns {
		mux.Handle(pattern, http.NotFoundHandler())
	}
	return nil
}

// A segment is what a pattern has between two slashes. "{$}" is the empty literal.
type segment struct {
	kind segmentKind
	text string // of a literal, decoded
}

type segmentKind uint8

const (
	literal  segmentKind = iota
	wildcard             // any one segment that is not empty
	rest                 // whatever follows
)

// parse takes apart a pattern that judge has passed.
func parse(pattern string) (method, host string, rt *route) {
	target := pattern
	if i := strings.IndexAny(pattern, " \t"); i >= 0 {
		method, target = pattern[:i], strings.TrimLeft(pattern[i:], " \t")
	}
	host, path, _ := strings.Cut(target, "/")
	host = strings.ToLower(host) // as fasthttp gives a request's
	rt = &route{pattern: strings.TrimSuffix(pattern, target) + host + "/" + path}
	for i, text := range strings.Split(path, "/") {
		name, isParam := strings.CutPrefix(text, "{")
		name, isRest := strings.CutSuffix(strings.TrimSuffix(name, "}"), "...")
		var seg segment
		switch {
		case text == "{$}":
		case isParam && isRest:
			seg.kind, rt.restAt = rest, i+1
			rt.params = append(rt.params, param{name: name, index: i, rest: true})
		case isParam:
			seg.kind = wildcard
			rt.params = append(rt.params, param{name: name, index: i})
		case text == "" && i == strings.Count(path, "/"):
			seg.kind, rt.restAt = rest, i+1
		default:
			seg.text = text
			if decoded, err := url.PathUnescape(text); err == nil {
				seg.text = decoded
			}
		}
		rt.segments = append(rt.segments, seg)
	}
	return method, host, rt
}

// add puts rt at the end of its segments.
func (n *node) add(rt *route) {
	for _, seg := range rt.segments {
		switch seg.kind {
		case literal:
			n = n.literalChild(seg.text)
		case wildcard:
			n.wild = orNew(n.wild)
			n = n.wild
		case rest:
			n.rest = rt
			return
		}
	}
	n.end = rt
}
