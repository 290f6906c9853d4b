package fast

import (
	"bufio"
	"io"
	"net"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/worker/internal/httpserver"
)

// A loan is a RequestCtx that background loads may still see after its handler has returned. It must
// not be reset until they have ended, and neither the answer nor the next request should wait for that.
//
// So the request is hijacked. fasthttp starts the hijacker on another goroutine, and resets the RequestCtx
// only when that returns. The hijacker gives back the bytes that fasthttp had read ahead, and waits for the
// loads, while the connection goes on in a new call of ServeConn.
//
// The answer is not left to fasthttp. If one that it sends fails, or is the connection's last, it starts no
// hijacker, and some of its versions then reset the RequestCtx at once.
//
// Abandoning the RequestCtx as after a time-out would be simpler, but fasthttp would drop an answer that
// is a stream, close the connection of a request with a body, and never close the user values.
type loan struct {
	ctx        *fasthttp.RequestCtx
	isHijacked bool          // fasthttp has started the hijacker
	answered   chan struct{} // closed once the answer has been sent, or has failed
	isEmptying bool          // the hijacker is reading fasthttp's buffer, which is not to be filled again
	readAhead  chan []byte   // what that held
}

// lend follows a handler whose request the loads may see, and which has not hijacked it.
func (c *conn) lend(ctx *fasthttp.RequestCtx, loads background.Loads) {
	if !c.server.KeepsAlive() { // which fasthttp does not apply to a hijack
		ctx.Response.SetConnectionClose()
	}
	l := &loan{ctx: ctx, answered: make(chan struct{}), readAhead: make(chan []byte, 1)}
	c.loan = l
	c.hijacking.Store(true)
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(buffered net.Conn) {
		<-l.answered
		l.isEmptying = true
		ahead, _ := io.ReadAll(buffered) // the next read meets any error again
		l.readAhead <- ahead
		loads.Wait()
	})
}

// canBeLent is false for a compressed stream. If sending one fails, only fasthttp knows when the compressor has let go of the RequestCtx.
func canBeLent(response *fasthttp.Response) bool {
	return !response.IsBodyStream() || len(response.Header.ContentEncoding()) == 0
}

// answerLoan sends the answer, and takes the connection back from the hijacker.
func (c *conn) answerLoan(nc net.Conn) (goesOn bool, err error) {
	l := c.loan
	defer func() { // after a panic too
		close(l.answered)
		c.ahead, c.loan = <-l.readAhead, nil
		_ = c.Conn.SetDeadline(time.Time{}) // the next read reports a closed socket
	}()
	return sendAnswer(nc, &l.ctx.Response)
}

var writers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, httpserver.WriteBufferSize) }}

// sendAnswer does what fasthttp leaves out after HijackSetNoResponse.
func sendAnswer(nc net.Conn, response *fasthttp.Response) (goesOn bool, err error) {
	w := writers.Get().(*bufio.Writer)
	w.Reset(nc)
	if err = response.Write(w); err == nil {
		err = w.Flush()
	}
	w.Reset(nil)
	writers.Put(w)
	return err == nil && !response.ConnectionClose(), err
}
