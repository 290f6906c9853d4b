package fast

import (
	"net"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/cacheopt/background"
)

// yieldToHijacker follows a handler that called Hijack. fasthttp writes the answer, and then starts the
// hijacker on a goroutine of its own.
//
// fasthttp either closes the connection when the hijacker returns, and ignores the hijacker's Close,
// or does neither. We need both. So it is set to do neither, and the hijacker is wrapped. fasthttp
// resets the request when that returns, so it also waits for the background loads that may see the request.
// If there are any it sends the answer too, for the reason that a [loan] does.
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
	owesAnswer := loads != nil && !*noResponseField.In(unsafe.Pointer(ctx))
	if owesAnswer {
		ctx.HijackSetNoResponse(true)
	}
	method, path := string(ctx.Method()), string(ctx.Path())
	c.hijacking.Store(true)
	ctx.Hijack(func(nc net.Conn) {
		returned := false
		defer func() {
			if !returned {
				c.server.LogPanic("a hijacker panicked", recover(), method, path)
			}
			c.end(nil)
			loads.Wait()
		}()
		goesOn := true
		if owesAnswer {
			goesOn, _ = sendAnswer(c, &ctx.Response) // there is nobody to tell
		}
		if goesOn {
			_ = c.Conn.SetDeadline(time.Time{}) // its first call reports a closed socket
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
			c.EndStream()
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
