package fast

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/worker/internal/httpserver/nethttp"
)

// A carrier is what fasthttp's handlers need of an HTTP/2 connection.
type carrier struct {
	server   *server
	mu       sync.Mutex
	identity identity
}

// A carried request is one of HTTP/2 on its way through a fasthttp handler. net/http has read it and
// will send the answer, and in between both are held by a RequestCtx. This is what that has for its Conn.
type carried struct {
	server  *server
	stream  *nethttp.Stream
	ctx     *fasthttp.RequestCtx
	context context.Context // the stream's
	broken  atomic.Bool     // the answer must not look whole
}

// carriedTLS has the methods by which fasthttp knows a TLS connection.
type carriedTLS struct {
	*carried
	state *tls.ConnectionState
}

func (carriedTLS) Handshake() error                       { return nil }
func (c carriedTLS) ConnectionState() tls.ConnectionState { return *c.state }

var carriedCtxs = sync.Pool{New: func() any { return new(fasthttp.RequestCtx) }}

// carry copies r into a RequestCtx.
func (by *carrier) carry(stream *nethttp.Stream, r *http.Request) (h http.Handler, refusal int) {
	ctx := carriedCtxs.Get().(*fasthttp.RequestCtx)
	c := &carried{server: by.server, stream: stream, ctx: ctx, context: r.Context()}
	var nc net.Conn = c
	if r.TLS != nil {
		nc = carriedTLS{c, r.TLS}
	}
	ctx.Init2(nc, by.server.http1.Logger, false)
	dropDone(ctx)
	ctx.SetRemoteAddr(stream.Entry().Client())

	req := &ctx.Request
	if err := carryHead(&req.Header, r); err != nil {
		return nil, http.StatusBadRequest
	}
	if err := req.URI().Parse(req.Header.Host(), req.Header.RequestURI()); err != nil {
		return nil, http.StatusBadRequest
	}
	if r.TLS != nil {
		req.URI().SetScheme("https")
	}
	if err := c.carryBody(r); err != nil {
		return nil, cmp.Or(stream.BodyLimit().Failure(), http.StatusBadRequest)
	}
	by.mu.Lock()
	defer by.mu.Unlock()
	by.identity.restore(ctx)
	return c, 0
}

func (c *carried) carryBody(r *http.Request) error {
	s, req := c.server, &c.ctx.Request
	switch {
	case r.ContentLength == 0 && s.cfg.Limits.StreamRequests:
		setEmptyStream(req)
		return nil
	case r.ContentLength == 0:
		return nil
	case s.cfg.Limits.StreamRequests:
		req.SetBodyStream(handlersBody{r.Body}, int(r.ContentLength))
		return nil
	}
	body, err := c.stream.Gather(req.SwapBody(nil)[:0], r)
	if err != nil {
		return err
	}
	req.SwapBody(body)
	req.Header.SetContentLength(len(body))
	return nil
}

// ServeHTTP calls the fasthttp handler, and sends its answer.
func (c *carried) ServeHTTP(_ http.ResponseWriter, r *http.Request) {
	s, ctx := c.server, c.ctx
	background.EnterHandlers()
	defer background.LeaveHandlers()
	beforeHandler := background.Now()
	s.callHandler(ctx)
	response := responseOf(ctx)
	if response == &ctx.Response { // or else the handler has timed out, and still has ctx
		if s.cfg.Access != nil {
			c.stream.Entry().SetRemote(ctx.RemoteAddr())
		}
		if ctx.Hijacked() {
			s.cfg.Log.Error("a handler called Hijack, which HTTP/2 does not have", "method", r.Method, "path", r.URL.Path)
			ctx.Hijack(nil)
			setError(ctx, fasthttp.StatusHTTPVersionNotSupported)
		}
		defer c.recycle(ctx.Response.IsBodyStream(), background.Since(beforeHandler))
	}
	if err := c.send(response, r.Method == http.MethodHead); err != nil || c.broken.Load() {
		panic(http.ErrAbortHandler)
	}
}

// recycle closes the request's user values and streams, and removes its form's files.
func (c *carried) recycle(streamed bool, loads background.Loads) {
	c.ctx.Response.Reset()
	switch {
	case loads != nil:
		go closeRequest(c.ctx, loads)
	case streamed: // a goroutine that feeds the stream may yet read the request
		closeRequest(c.ctx, nil)
	default:
		c.ctx.Request.Reset()
		carriedCtxs.Put(c.ctx)
	}
}

// closeRequest closes a request's user values and removes its form's files once the loads have ended.
// It leaves the rest readable.
func closeRequest(ctx *fasthttp.RequestCtx, loads background.Loads) {
	loads.Wait()
	ctx.ResetUserValues()
	ctx.Request.RemoveMultipartFormFiles()
}

func (c *carried) send(response *fasthttp.Response, isHead bool) error {
	out, length := c.stream, bodyLength(response)
	if declared := response.Header.ContentLength(); length == 0 && declared > 0 && (isHead || response.SkipBody) {
		length = declared
	}
	copyHead(out.Header(), &response.Header, length)
	if isHead && length == 0 && len(response.Header.Peek(fasthttp.HeaderContentLength)) == 0 {
		out.Header().Del("Content-Length") // the handler may have left out a body that a GET would have
	}
	out.WriteHeader(response.StatusCode())
	if !sendsBody(response, isHead) {
		return nil
	}
	var to io.Writer = out
	out.BodyLimit().Lift()
	if length < 0 || response.IsBodyStream() && response.ImmediateHeaderFlush {
		to = flushingWriter{out}
		out.Flush()
	}
	if err := response.BodyWriteTo(to); err != nil {
		return err
	}
	if out.Sent() < int64(length) {
		return io.ErrUnexpectedEOF
	}
	for name := range response.Header.Trailers() {
		for _, value := range response.Header.PeekAllTrailer(string(name)) {
			out.Header().Add(string(name), string(value))
		}
	}
	return nil
}

// copyHead leaves out the trailers, and the headers that belong to HTTP/1's connections.
func copyHead(to http.Header, from *fasthttp.ResponseHeader, length int) {
	if length == 0 {
		from.SetNoDefaultContentType(true) // as fasthttp has it for an empty body
	}
	to["Content-Type"] = nil // or net/http would guess one
	for name, value := range from.All() {
		switch key := http.CanonicalHeaderKey(string(name)); key {
		case "Connection", "Content-Length", "Keep-Alive", "Proxy-Connection", "Transfer-Encoding", "Upgrade":
		default:
			to[key] = append(to[key], string(value))
		}
	}
	for name := range from.Trailers() {
		to.Del(string(name))
	}
	if status := from.StatusCode(); length >= 0 && status != http.StatusNoContent && status != http.StatusNotModified {
		to["Content-Length"] = []string{strconv.Itoa(length)}
	}
}

// A flushingWriter sends each piece of a stream at once, as fasthttp does its chunks.
type flushingWriter struct{ to *nethttp.Stream }

func (w flushingWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	if err == nil {
		err = w.to.FlushError()
	}
	return n, err
}

// The rest is net.Conn's, for the stream alone. The connection's bytes are not one request's to touch.

var errShared = errors.New("an HTTP/2 connection is shared by its requests, and cannot be read or written by one")

func (*carried) Read([]byte) (int, error)  { return 0, errShared }
func (*carried) Write([]byte) (int, error) { return 0, errShared }
func (c *carried) LocalAddr() net.Addr     { return c.stream.Conn().LocalAddr() }
func (c *carried) RemoteAddr() net.Addr    { return c.stream.Conn().RemoteAddr() }

func (c *carried) Close() error {
	c.broken.Store(true)
	c.stream.Reset()
	return nil
}

func (c *carried) SetReadDeadline(t time.Time) (err error) {
	c.stream.IfRunning(func() { err = c.stream.SetReadDeadline(t) })
	return err
}

func (c *carried) SetWriteDeadline(t time.Time) (err error) {
	c.stream.IfRunning(func() { err = c.stream.SetWriteDeadline(t) })
	return err
}

func (c *carried) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// A headParser gives a fasthttp handler the head of an HTTP/2 request. It writes the head as HTTP/1.1
// would have it, and has fasthttp read that. The setters would not do: they rewrite cookies, leave
// RawHeaders empty, and pass over what the parser refuses.
type headParser struct {
	names  []string
	text   []byte
	source bytes.Reader
	reader *bufio.Reader // fasthttp needs a whole head in its buffer
}

var headParsers = sync.Pool{New: func() any { return &headParser{reader: bufio.NewReader(nil)} }}

// carryHead fills in h from r, which [httpserver.IsWellFormed].
// net/http has seen to it that no part of r holds a line end.
func carryHead(h *fasthttp.RequestHeader, r *http.Request) error {
	p := headParsers.Get().(*headParser)
	defer headParsers.Put(p)
	p.write(r)
	if p.reader.Size() < len(p.text) {
		p.reader = bufio.NewReaderSize(nil, cap(p.text))
	}
	p.source.Reset(p.text)
	p.reader.Reset(&p.source)
	if err := h.Read(p.reader); err != nil {
		return err
	}
	if h.ContentLength() < 0 && r.ContentLength == 0 && !h.IsGet() && !h.IsHead() {
		h.SetContentLength(0) // as fasthttp does where it finds no body
	}
	// With none, IsHTTP11 is false and Protocol says HTTP/1.1. Given r.Proto, fasthttp's client would put
	// HTTP/2.0 in the request line of a request that is forwarded, and servers refuse that.
	h.SetProtocol("")
	return nil
}

// write puts the headers in the order of their names, since net/http does not keep the client's.
func (p *headParser) write(r *http.Request) {
	p.names = p.names[:0]
	for name := range r.Header {
		if name != fasthttp.HeaderHost { // :authority takes its place
			p.names = append(p.names, name)
		}
	}
	slices.Sort(p.names)
	p.text = p.text[:0]
	p.writeLine(r.Method, " ", r.RequestURI, " HTTP/1.1")
	p.writeLine("Host: ", r.Host)
	for _, name := range p.names {
		for _, value := range r.Header[name] {
			p.writeLine(name, ": ", value)
		}
	}
	p.writeLine()
}

func (p *headParser) writeLine(parts ...string) {
	for _, part := range parts {
		p.text = append(p.text, part...)
	}
	p.text = append(p.text, crlf...)
}
