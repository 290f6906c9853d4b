package router

import (
	"bytes"
	"strings"

	"github.com/valyala/fasthttp"
)

type route struct {
	handler  fasthttp.RequestHandler
	params   []param
	pattern  string
	segments []segment
	restAt   int // the segment, from 1, that takes the rest of the path; 0 if none does
}

type param struct {
	name  string
	index int // of its segment, from 0
	rest  bool
}

// A node is a position between two segments of a path.
type node struct {
	literals []edge
	byText   map[string]*node // the same edges, if there are too many to scan or one holds a slash
	wild     *node            // any one segment that is not empty
	rest     *route           // whatever follows
	end      *route           // nothing follows
}

type edge struct {
	text string
	to   *node
}

const maxScanned = 8

func (n *node) literalChild(text string) *node {
	if child := n.literal([]byte(text)); child != nil {
		return child
	}
	child := new(node)
	n.literals = append(n.literals, edge{text, child})
	if n.byText != nil || len(n.literals) > maxScanned || strings.Contains(text, "/") {
		if n.byText == nil {
			n.byText = make(map[string]*node)
		}
		for _, e := range n.literals[len(n.byText):] {
			n.byText[e.text] = e.to
		}
	}
	return child
}

func (n *node) literal(segment []byte) *node {
	if n.byText != nil {
		return n.byText[string(segment)]
	}
	for i := range n.literals {
		if e := &n.literals[i]; e.text == string(segment) {
			return e.to
		}
	}
	return nil
}

func (n *node) escapedLiteral(segment []byte) *node {
	var buf [256]byte
	return n.literal(appendUnescaped(buf[:0], segment))
}

// match finds the route for path, which is empty or starts with a slash. The
// path is split before it is decoded, so that %2F separates nothing.
func (n *node) match(path []byte, escaped bool) *route {
	for len(path) > 0 {
		if n.literals != nil {
			if child, tail := n.follow(path, escaped); child != nil {
				if n.wild == nil && n.rest == nil { // nothing to come back for
					n, path = child, tail
					continue
				}
				if rt := child.match(tail, escaped); rt != nil {
					return rt
				}
			}
		}
		if n.wild != nil {
			if segment, tail := cutSegment(path); len(segment) > 0 {
				if rt := n.wild.match(tail, escaped); rt != nil {
					return rt
				}
			}
		}
		return n.rest
	}
	return n.end
}

// follow takes the literal edge for the first segment of path, if there is one.
func (n *node) follow(path []byte, escaped bool) (child *node, tail []byte) {
	if escaped || n.byText != nil {
		segment, tail := cutSegment(path)
		if escaped {
			return n.escapedLiteral(segment), tail
		}
		return n.literal(segment), tail
	}
	// Where each edge would end is known, which is quicker than finding the slash.
	for i := range n.literals {
		e := &n.literals[i]
		if end := 1 + len(e.text); (end == len(path) || end < len(path) && path[end] == '/') && string(path[1:end]) == e.text {
			return e.to, path[end:]
		}
	}
	return nil, nil
}

// cutSegment splits "/a/b" into "a" and "/b".
func cutSegment(path []byte) (segment, tail []byte) {
	path = path[1:]
	if i := bytes.IndexByte(path, '/'); i >= 0 {
		return path[:i], path[i:]
	}
	return path, nil
}

// appendUnescaped decodes %XX, and like fasthttp leaves any other % as it is.
func appendUnescaped(dst, s []byte) []byte {
	for i := 0; i < len(s); i++ {
		b := s[i]
		if b == '%' && i+2 < len(s) {
			if high, low := unhex(s[i+1]), unhex(s[i+2]); high|low < 16 {
				b = high<<4 | low
				i += 2
			}
		}
		dst = append(dst, b)
	}
	return dst
}

func unhex(b byte) byte {
	switch lower := b | 0x20; {
	case '0' <= b && b <= '9':
		return b - '0'
	case 'a' <= lower && lower <= 'f':
		return lower - 'a' + 10
	}
	return 0xff
}

// A site holds the routes of one host, in a tree for each method.
type site struct {
	get, anyMethod *node
	others         []edge
	all            *group // the routes of every method, for finding conflicts
}

func (s *site) root(method string) *node {
	switch method {
	case "":
		s.anyMethod = orNew(s.anyMethod)
		return s.anyMethod
	case fasthttp.MethodGet:
		s.get = orNew(s.get)
		return s.get
	}
	for _, e := range s.others {
		if e.text == method {
			return e.to
		}
	}
	root := new(node)
	s.others = append(s.others, edge{method, root})
	return root
}

func orNew(n *node) *node {
	if n == nil {
		return new(node)
	}
	return n
}

func (s *site) match(method, path []byte, escaped bool) *route {
	isGet := string(method) == fasthttp.MethodGet
	if !isGet {
		for _, e := range s.others {
			if e.text == string(method) {
				if rt := e.to.match(path, escaped); rt != nil {
					return rt
				}
			}
		}
	}
	if s.get != nil && (isGet || string(method) == fasthttp.MethodHead) {
		if rt := s.get.match(path, escaped); rt != nil {
			return rt
		}
	}
	if s.anyMethod != nil {
		return s.anyMethod.match(path, escaped)
	}
	return nil
}

// appendMethods appends the methods that have a route for path.
func (s *site) appendMethods(methods []string, path []byte) []string {
	if s.get != nil && s.get.match(path, true) != nil {
		methods = append(methods, fasthttp.MethodGet, fasthttp.MethodHead)
	}
	for _, e := range s.others {
		if e.to.match(path, true) != nil {
			methods = append(methods, e.text)
		}
	}
	return methods
}
