package fast

import (
	"bufio"
	"errors"
	"io"
	"net"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// Stream is ctx.SetBodyStreamWriter for a function that may fail or panic. The original cannot be
// guarded from outside, since it starts its goroutine before the handler returns.
func Stream(ctx *fasthttp.RequestCtx, write func(*bufio.Writer) error) {
	from, ours := ctx.Conn().(origin)
	method, path := string(ctx.Method()), string(ctx.Path())
	body := &guardedStream{from: from}
	body.ReadCloser = fasthttp.NewStreamReader(func(w *bufio.Writer) {
		// On yet another goroutine, since after a Goexit fasthttp's would never end the stream.
		done := make(chan struct{})
		go func() {
			defer close(done)
			returned := false
			defer func() {
				if !returned && ours {
					from.owner().LogPanic("a stream panicked", recover(), method, path)
				}
			}()
			err := write(w)
			returned = true
			body.whole.Store(err == nil)
			// If the flush fails too, the cause is that the client has left.
			if err != nil && w.Flush() == nil && ours {
				from.owner().cfg.Log.Error("a stream failed", "error", err, "method", method, "path", path)
			}
		}()
		<-done
	})
	ctx.SetBodyStream(body, -1)
	ctx.Response.ImmediateHeaderFlush = true // a Flush with nothing written never reaches the stream
}

var errBrokenStream = errors.New("the response's stream broke off")

// A guardedStream ends with an error unless its writer finished well.
type guardedStream struct {
	io.ReadCloser
	from  origin // nil outside this server
	whole atomic.Bool
}

func (s *guardedStream) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	switch {
	case !errors.Is(err, io.EOF) || s.whole.Load():
		return n, err
	case n > 0:
		return n, nil // these bytes go out first
	case s.from != nil:
		// The error alone would not do: fasthttp's compression swallows it, and ends the body properly.
		s.from.cut()
	}
	return 0, errBrokenStream
}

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
