package fast

import (
	"bufio"
	"io"
	"net"
	"sync"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
	"github.com/prong/prong/worker/internal/httpserver"
)

// This file has the three uses of fasthttp's hijack: a loan, the app's own, and a stream for HTTP/1.0.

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
		timedOutField.In(unsafe.Pointer(ctx)).Store(true) // as after a time-out, the connection's context and deadlines are another request's now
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

// yieldToHijacker follows a handler that called Hijack. fasthttp starts the hijacker on a goroutine of its own.
//
// fasthttp either closes the connection when the hijacker returns, and ignores the hijacker's Close,
// or does neither. We need both. So it is set to do neither, and the hijacker is wrapped. fasthttp
// resets the request when that returns, so it also waits for the background loads that may see the request.
//
// The wrapper sends the answer too. If one that fasthttp sends fails, or is the connection's last, it starts
// no hijacker and never closes the user values. Only an answer that cannot be lent is left to fasthttp.
func (c *conn) yieldToHijacker(ctx *fasthttp.RequestCtx, loads background.Loads) {
	c.ending.Store(hijacked)
	hijacker := *hijackerField.In(unsafe.Pointer(ctx))
	if hijacker == nil {
		loads.Wait()
		ctx.SetUserValue(hijackKey{}, c) // fasthttp closes those at the reset
		return
	}
	if !noResponseField.Exists() {
		loads.Wait()
		loads = nil
	}
	owesAnswer := noResponseField.Exists() && canBeLent(&ctx.Response) && !*noResponseField.In(unsafe.Pointer(ctx))
	if owesAnswer {
		ctx.HijackSetNoResponse(true)
	}
	method, path := string(ctx.Method()), string(ctx.Path())
	c.hijacking.Store(true)
	ctx.Hijack(func(nc net.Conn) {
		var err error
		returned := false
		defer func() {
			if !returned {
				c.server.LogPanic("a hijacker panicked", recover(), method, path)
			}
			c.end(err)
			loads.Wait()
		}()
		goesOn := true
		if owesAnswer {
			goesOn, err = sendAnswer(c, &ctx.Response)
		}
		if c.unframed == nil { // or else the answer is yet to be sent
			_ = c.Conn.SetDeadline(time.Time{}) // the hijacker's first call reports a closed socket
		}
		if goesOn {
			hijacker(nc)
		}
		returned = true
	})
}

type hijackKey struct{}

// sendUnframed answers an HTTP/1.0 client with a stream of unknown length. Such a client cannot read
// the chunks that fasthttp would make, so the body goes as it is, and the connection's end is its end.
// A hijack is the one way to have fasthttp send the answers that it still holds, and none for this request.
func (c *conn) sendUnframed(ctx *fasthttp.RequestCtx, isHead bool) {
	response := &ctx.Response
	response.Header.Del(fasthttp.HeaderTransferEncoding)
	response.Header.Del(fasthttp.HeaderTrailer)
	response.SetConnectionClose()
	c.unframed = func() { _ = response.CloseBodyStream() } // there is nobody left to tell
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(net.Conn) {
		err := errBrokenStream // as it stays after a panic
		defer func() {
			c.endAnswer(err == nil)
			if err != nil {
				c.Wire().Close()
				_ = response.CloseBodyStream() // the first error is the one that counts
				return
			}
			c.Wire().ResetOnClose(false)
			c.HalfClose()
			c.Linger()
		}()
		// However the body is cut short, even by the worker's death, the client must see an error.
		c.Wire().ResetOnClose(true)
		_, writeErr := c.Write(response.Header.Header())
		if writeErr == nil && sendsBody(response, isHead) {
			writeErr = response.BodyWriteTo(c)
		}
		err = writeErr
	})
}
