package fast

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"path"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/worker/internal/httpserver"
)

// An upload is the body of an HTTP/1 request that a fasthttp handler reads as it comes.
//
// fasthttp has a stream of its own, but before it calls the handler it sends "100 Continue" and waits
// for the body's first kilobytes. So with request_buffering off it never learns of a body:
//
//  1. Reads stop at the end of each head, so no byte of the body is in fasthttp's buffer: see [httpserver.Boundary].
//  2. hideBody takes the length and the Expect header out of the head.
//  3. open puts them back for the handler, with this type as the stream. It reads the connection itself.
//  4. settle follows the handler. Unless the body's end has been reached, the answer is the connection's
//     last, so what is left can never be taken for a request.
//  5. revoke ends the reading when the answer is complete. An answer that is a stream may read until then.
//
// The app may read on any goroutine. From open until settle or revoke, conn.ahead is the reader's.
type upload struct {
	conn     *conn
	given    handlersBody // this upload, as the handler has it
	declared int          // as fasthttp read it from the head, or unknownLength
	asked    bool         // the client waits for "100 Continue"

	reading sync.Mutex    // held throughout a read, and guards the next three
	body    io.Reader     // nil until the first read
	chunks  *bufio.Reader // beneath body, if that is chunked
	err     error         // io.EOF once the whole has been read

	limit   httpserver.BodyLimit // counts what has been read
	revoked atomic.Bool

	mu       sync.Mutex // guards asked and answered
	answered bool       // the handler has returned
}

// unknownLength is what fasthttp gives for the length of a chunked body.
const unknownLength = -1

// hideBody follows the reading of a head.
func (c *conn) hideBody(h *fasthttp.RequestHeader) {
	asked := h.IsHTTP11() && bytes.EqualFold(h.Peek(fasthttp.HeaderExpect), []byte("100-continue"))
	if asked {
		h.Del(fasthttp.HeaderExpect)
	}
	if length := h.ContentLength(); length > 0 || length == unknownLength {
		c.upload = &upload{conn: c, declared: length, asked: asked}
		h.SetContentLength(0)
		c.EndWait() // an earlier handler's deadline would take the place of client_body_timeout
	}
}

func (u *upload) open(req *fasthttp.Request) {
	u.given.from = u
	req.SetBodyStream(&u.given, u.declared)
	if u.asked {
		req.Header.Set(fasthttp.HeaderExpect, "100-continue")
	}
}

// setEmptyStream spares the handler of an upload from asking whether it is empty. A GET or HEAD
// without a body has no stream, as in fasthttp's own server.
func setEmptyStream(req *fasthttp.Request) {
	if !req.Header.IsGet() && !req.Header.IsHead() {
		req.SetBodyStream(http.NoBody, 0)
	}
}

func (u *upload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	switch {
	case u.err != nil:
		return 0, u.err
	case u.revoked.Load():
		return 0, http.ErrBodyReadAfterClose
	case u.body == nil:
		u.begin()
	}
	n, err := u.limit.Read(u.conn.Server(), u.body, p)
	switch {
	case u.limit.Got() == int64(u.declared):
		err = io.EOF
	case errors.Is(err, io.EOF) && u.chunks == nil:
		err = io.ErrUnexpectedEOF
	case errors.Is(err, io.EOF):
		err = u.skipTrailer()
	}
	if err != nil && !errors.Is(err, io.EOF) && !httpserver.TimedOut(err) {
		u.limit.Fail(fasthttp.StatusBadRequest) // unless it is past the limit
	}
	u.err = err
	return n, err
}

// begin asks the client for the body, if it is waiting for that and the answer has not begun.
func (u *upload) begin() {
	u.mu.Lock()
	if u.asked && !u.answered {
		u.sendContinue()
	}
	u.mu.Unlock()
	if u.declared != unknownLength {
		u.body = io.LimitReader(uploadSource{u}, int64(u.declared))
		return
	}
	u.chunks = bufio.NewReader(uploadSource{u})
	u.body = httputil.NewChunkedReader(u.chunks)
}

// sendContinue needs u.mu.
func (u *upload) sendContinue() {
	u.asked = false
	_, _ = io.WriteString(u.conn.Conn, "HTTP/1.1 100 Continue\r\n\r\n") // the read meets the same error
}

// skipTrailer drops what follows the last chunk, and gives io.EOF if all is well.
func (u *upload) skipTrailer() error {
	for size := 0; ; {
		line, err := u.chunks.ReadSlice('\n')
		size += len(line)
		switch {
		case errors.Is(err, io.EOF):
			return io.ErrUnexpectedEOF
		case err != nil:
			return err
		case string(line) == crlf:
			beyond, _ := u.chunks.Peek(u.chunks.Buffered()) // it has that much
			u.conn.ahead = slices.Concat(beyond, u.conn.ahead)
			return io.EOF
		case size > u.conn.server.HeadLimit(), !bytes.HasSuffix(line, []byte(crlf)), httpserver.VetHead(line, false) != 0:
			return errBadTrailer
		}
	}
}

var errBadTrailer = errors.New("the request's trailer is malformed or too large")

// uploadSource gives the connection's bytes, within client_body_timeout unless the app has set a deadline.
type uploadSource struct{ *upload }

func (u uploadSource) Read(p []byte) (int, error) {
	c := u.conn
	if len(c.ahead) > 0 {
		n := copy(p, c.ahead)
		c.ahead = c.ahead[n:]
		return n, nil
	}
	if c.HasReadDeadline() {
		return c.Conn.Read(p)
	}
	n, expired, err := c.AwaitBody(p)
	if expired {
		u.limit.Fail(fasthttp.StatusRequestTimeout)
	}
	return n, err
}

// settle follows the handler. If something was wrong with the body, it returns the status that has replaced the handler's.
func (u *upload) settle(response *fasthttp.Response) (failure int) {
	mayReadOn := response.IsBodyStream()
	if mayReadOn {
		u.limit.Lift()
	}
	failure = u.limit.Failure()
	if failure != 0 {
		response.SetStatusCode(failure)
	}
	u.mu.Lock()
	u.answered = true
	if u.asked && mayReadOn && response.StatusCode() < fasthttp.StatusMultipleChoices {
		u.sendContinue() // this is the last moment for it
	}
	u.mu.Unlock()
	if !mayReadOn {
		u.revoke()
	}
	if failure != 0 || !u.reachEnd(mayReadOn) {
		response.SetConnectionClose()
	}
	return failure
}

// reachEnd reports whether the connection is at the body's end. It skips a rest that has already come.
func (u *upload) reachEnd(mayReadOn bool) bool {
	if !u.reading.TryLock() {
		return false
	}
	defer u.reading.Unlock()
	c, left := u.conn, int64(u.declared)-u.limit.Got()
	if u.err == nil && !mayReadOn && u.declared != unknownLength && left <= int64(len(c.ahead)) {
		c.ahead = c.ahead[left:]
		return true
	}
	return errors.Is(u.err, io.EOF)
}

// revoke makes reads fail, and returns when none is running.
func (u *upload) revoke() {
	if !u.revoked.Swap(true) {
		u.conn.StopReader(&u.reading)
	}
}

// A falseBody is the panic that ends a handler whose streamed body has failed inside one of fasthttp's
// getters. Those have no error to return: PostBody gives the error's text as the body, and FormValue
// gives nothing. The handler would store that.
type falseBody struct{ cause error }

func (f falseBody) Error() string { return "the request's body cannot be read: " + f.cause.Error() }
func (f falseBody) Unwrap() error { return f.cause }

// stopIfHidden follows a read of a streamed body, and does not return if the app would never see that it failed.
//
// fasthttp reads for a getter just as it does for a caller that gets the error, so only the stack tells
// them apart. A panic would kill the worker on a goroutine that [server.call] does not guard, and any
// client could cause it. There the goroutine is ended instead.
func stopIfHidden(err error) {
	if err == nil || errors.Is(err, io.EOF) {
		return
	}
	hidden := false
	for _, frame := range sys.Callers() {
		switch path.Base(frame.Function) {
		case "fasthttp.(*Request).Body", "fasthttp.(*Request).bodyBytes", "fasthttp.(*Request).SwapBody",
			"fasthttp.(*Request).PostArgs", "fasthttp.(*Request).String", "fasthttp.(*RequestCtx).FormValue":
			hidden = true
		case "fast.(*server).call":
			if hidden {
				panic(falseBody{err})
			}
		}
	}
	if hidden {
		runtime.Goexit()
	}
}

// A handlersBody is a streamed body as a fasthttp handler is given it.
type handlersBody struct{ from io.Reader }

func (b handlersBody) Read(p []byte) (int, error) {
	n, err := b.from.Read(p)
	stopIfHidden(err)
	return n, err
}
