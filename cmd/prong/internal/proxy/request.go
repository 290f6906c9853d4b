package proxy

import (
	"bytes"
	"net/http"
	"strconv"

	"github.com/valyala/fasthttp"
)

// pseudonym stands for this proxy in Via.
const pseudonym = "prong"

// chunked is the length of a body that is sent in chunks.
const chunked = -1

// isStreamed reports whether the request has a body that can be read only once.
func isStreamed(req *fasthttp.Request) bool {
	return req.IsBodyStream() && (req.Header.ContentLength() > 0 || req.Header.ContentLength() == chunked)
}

// expectsBody reports whether upstreams look for a body with that method. Some take a body that they have
// not read for the next request, whose answer would then go to the link's next user.
func expectsBody(method []byte) bool {
	return string(method) == http.MethodPut || !isIdempotent(method)
}

// appendRequestHead appends the head that the upstream gets, for a body of that length.
func (p *Proxy) appendRequestHead(head []byte, req *fasthttp.Request, length int) []byte {
	h := &req.Header
	head = append(append(append(append(head, h.Method()...), ' '), h.RequestURI()...), " HTTP/1.1\r\n"...)
	if host := h.Host(); len(host) > 0 {
		head = appendField(head, "Host", host)
		head = appendField(head, "X-Forwarded-Host", host)
	} else {
		head = appendField(head, "Host", p.host)
	}
	head = appendField(head, "X-Forwarded-Proto", req.URI().Scheme())

	h.SetNoDefaultContentType(true)
	_, fields, _ := bytes.Cut(h.Header(), []byte("\n"))
	var folded foldedName
	upgrades := false
	for name, value, rest := nextField(fields); len(name) > 0; name, value, rest = nextField(rest) {
		switch lower := folded.of(name); {
		case string(lower) == "upgrade" && len(value) > 0: // Inbound has left it only if it is meant
			upgrades = true
		case string(lower) == "expect" && !isStreamed(req): // the server has met it
			continue
		case string(lower) == "host", string(lower) == "content-length", isHopByHop(lower):
			continue
		}
		head = appendField(head, name, value)
	}
	switch {
	case length != 0 && !expectsBody(h.Method()):
		head = appendField(head, "Connection", "close")
	case upgrades:
		head = appendField(head, "Connection", "Upgrade")
	}
	head = appendField(head, "Via", via(h))

	switch {
	case length == chunked:
		head = appendField(head, "Transfer-Encoding", "chunked")
	case length > 0 || expectsBody(h.Method()):
		head = append(strconv.AppendInt(append(head, "Content-Length: "...), int64(length), 10), crlf...)
	}
	return append(head, crlf...)
}

func via(h *fasthttp.RequestHeader) string {
	switch {
	case h.IsHTTP11():
		return "1.1 " + pseudonym
	case string(h.Protocol()) == "HTTP/1.0":
		return "1.0 " + pseudonym
	}
	return "2 " + pseudonym
}

// signsLinkIn reports whether the request's credentials may hold for the rest of the connection, and so for the link's next user.
func signsLinkIn(h *fasthttp.RequestHeader) bool {
	var folded foldedName
	for _, credentials := range h.PeekAll(fasthttp.HeaderAuthorization) {
		if scheme := folded.of(credentials); bytes.HasPrefix(scheme, []byte("ntlm")) || bytes.HasPrefix(scheme, []byte("negotiate")) {
			return true
		}
	}
	return false
}

// passInterim gives the client a 1xx answer, if it can take one. A copy of a request has no client, and a
// fasthttp handler has no way to send one over HTTP/2.
func passInterim(ctx *fasthttp.RequestCtx, status int, head []byte) {
	// The server sends a 100 of its own, when the body is first read.
	if status != http.StatusContinue && ctx.Request.Header.IsHTTP11() && ctx.ConnRequestNum() > 0 {
		_, _ = ctx.Conn().Write(head) // the final answer meets the same error
	}
}
