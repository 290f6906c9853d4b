package proxy

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"os"
	"sync"

	"github.com/valyala/fasthttp"
)

// receiveBody gives ctx.Response its body: the whole if that came with the head, or else a stream.
func (p *Proxy) receiveBody(e *exchange, ctx *fasthttp.RequestCtx, a answer) {
	response, r := &ctx.Response, e.buffers.reader
	length := response.Header.ContentLength() // negative if there is none
	switch {
	case ctx.IsHead() || a.status == http.StatusNoContent || a.status == http.StatusNotModified:
		response.ResetBody()
		e.end(!a.isLast && length <= 0 && !a.isChunked) // or else it may yet send what it has announced
	case length >= 0 && length <= r.Buffered():
		whole, _ := r.Peek(length) // it has that much
		response.SetBody(whole)
		_, _ = r.Discard(length)
		e.end(!a.isLast)
	default:
		b := &body{proxy: p, exchange: e, from: r, left: length, mayReuse: !a.isLast && (length >= 0 || a.isChunked),
			method: string(ctx.Method()), path: string(ctx.URI().PathOriginal())}
		if a.isChunked {
			b.from = newChunkReader(r)
		}
		if length >= 0 {
			response.SetBodyStream(b, length)
		} else {
			response.SetBodyStream(unsizedBody{b}, chunked)
		}
		response.ImmediateHeaderFlush = true // which also has the server send each piece as it comes
	}
}

// A body is the rest of an exchange whose answer is still coming. It holds nothing of the request, which it may outlive.
type body struct {
	proxy        *Proxy
	exchange     *exchange
	method, path string // for the log
	mayReuse     bool

	mu   sync.Mutex // held throughout a read, and guards the rest
	from io.Reader
	left int   // negative if the length is unknown
	err  error // set when the exchange has ended
}

var errBodyBroken = errors.New("the upstream closed the connection before the body's end")

func (b *body) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	if b.left >= 0 {
		p = p[:min(len(p), b.left)]
	}
	n, err := b.from.Read(p)
	if b.left >= 0 {
		b.left -= n
	}
	switch {
	case b.left == 0:
		err = io.EOF
	case err == nil:
		return n, nil
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF) && b.left > 0:
		err = errBodyBroken // io.ReadFull gives the first for a body that is merely short
	}
	isWhole := err == io.EOF                      // as whoever reads will judge it
	if !isWhole && !b.exchange.isDecided.Load() { // or else it was aborted, and the upstream is not at fault
		b.proxy.report(&b.proxy.brokenOffs, "the upstream's answer broke off", b.method, b.path, err)
	}
	b.err = err
	b.exchange.end(isWhole && b.mayReuse)
	if n > 0 && !isWhole {
		return n, nil // these bytes go out first
	}
	return n, err
}

// Close drops the link, unless the body has been read to its end.
func (b *body) Close() error {
	b.exchange.abort()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err == nil {
		b.err = http.ErrBodyReadAfterClose
		b.exchange.end(false)
	}
	return nil
}

// An unsizedBody chooses the size of the client's chunks. fasthttp would make a write of every 4 KiB.
type unsizedBody struct{ *body }

var _ fasthttp.BodyWriterTo = unsizedBody{}

func (unsizedBody) SupportsBodyWriteTo() bool { return true }

// WriteTo takes a large buffer only once a read has filled a small one, so that an event stream holds none.
func (b unsizedBody) WriteTo(w io.Writer) (sent int64, _ error) {
	for piece := make([]byte, 1<<10); ; {
		n, err := b.Read(piece)
		if n > 0 {
			written, err := w.Write(piece[:n])
			if sent += int64(written); err != nil {
				return sent, err
			}
		}
		switch {
		case errors.Is(err, io.EOF):
			return sent, nil
		case err != nil:
			return sent, err
		case n == len(piece):
			large := pieces.Get().(*[32 << 10]byte)
			defer pieces.Put(large)
			rest, err := io.CopyBuffer(writerFunc(w.Write), b.body, large[:])
			return sent + rest, err
		}
	}
}

// A chunkReader is fasthttp's, which gives what has come of a chunk where net/http's waits for the rest.
type chunkReader struct {
	framing fasthttp.Response // gets the trailer, which is dropped
}

func newChunkReader(r *bufio.Reader) *chunkReader {
	c := new(chunkReader)
	c.framing.StreamBody = true
	c.framing.Header.SetContentLength(chunked)
	_ = c.framing.ReadBody(r, 0) // only makes the stream
	return c
}

var errChunks = errors.New("a chunk or the trailer is malformed or cut short")

func (c *chunkReader) Read(p []byte) (int, error) {
	n, err := c.framing.BodyStream().Read(p)
	if err == nil || err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, os.ErrDeadlineExceeded) { // a wrapped EOF is a break
		return n, err
	}
	return n, errChunks // fasthttp's errors quote the upstream's text
}
