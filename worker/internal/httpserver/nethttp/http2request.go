package nethttp

import (
	"net/http"
	"runtime"
	"strconv"
	"strings"

	"github.com/prong/prong/worker/internal/httpserver"
)

// ServeHTTP is the path of each HTTP/2 request.
func (c *http2Conn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	growStack()
	if c.handlers.TryRLock() { // it fails only for a request that starts as its connection ends
		defer c.handlers.RUnlock()
	}
	e := &exchange{ResponseWriter: w, conn: c.conn}
	e.stream = &http2Stream{exchange: e, conn: c, id: streamID(w, c.protocol.cfg.Log)}
	c.watch.join(e.stream)
	defer e.stream.finish()
	r.TLS = c.tlsInfo
	if r.ContentLength != 0 || r.Header["Content-Length"] != nil { // even an empty body is read until the client ends it
		r.Body = &checkedBody{r.Body, e}
	}
	e.serve(http2Writer{e}, r)
	e.stream.flushIfCramped(r.Context())
}

// growStack makes its goroutine's stack as large as a request usually needs. net/http starts a goroutine
// for each, and Go would otherwise move its stack twice, deep in the handler, where that costs far more.
//
//go:noinline
func growStack() {
	var frame [4 << 10]byte
	runtime.KeepAlive(&frame)
}

// headSize is about what a request's head would have taken in HTTP/1.
func headSize(r *http.Request) int {
	size := len(r.Method) + len(r.RequestURI) + len(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			size += len(name) + len(": ") + len(value) + len(crlf)
		}
	}
	return size
}

// isWellFormed holds an HTTP/2 request to what net/http asks of one over HTTP/1.1. With no request
// line, HTTP/2 lets through what would break the line of a request that a handler forwards.
func isWellFormed(r *http.Request) bool {
	if !httpserver.IsToken(r.Method) || !httpserver.IsHost(r.Host) || strings.Contains(r.RequestURI, " ") {
		return false
	}
	lengths := r.Header["Content-Length"]
	if len(lengths) == 0 {
		return true
	}
	// net/http takes a length of 0 for one that is no number, and for a stream that ends with its head.
	length, err := strconv.ParseUint(lengths[0], 10, 63)
	return len(lengths) == 1 && err == nil && int64(length) == r.ContentLength
}
