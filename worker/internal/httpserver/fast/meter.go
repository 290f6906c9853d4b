package fast

import (
	"bytes"
	"strings"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// logHandled logs at once an answer that goes out in one write, so that its line exists before the client
// has it. A stream or a large body is logged by its [meter].
func (c *conn) logHandled(ctx *fasthttp.RequestCtx, response *fasthttp.Response, isHead, hijacking bool) {
	e, length := c.Entry(), 0
	e.SetRemote(ctx.RemoteAddr())
	if sendsBody(response, isHead) {
		length = bodyLength(response)
	}
	if hijacking || length == 0 || length <= httpserver.WriteBufferSize && !response.IsBodyStream() {
		e.Log(response.StatusCode(), max(length, 0))
	} else {
		c.meter = newMeter(e, response.StatusCode(), length, length < 0 && c.unframed == nil)
	}
}

// A meter counts the body of one answer in the bytes that the socket has taken, without the head
// and the framing of chunks. Counting at the body's source would be simpler, but fasthttp lets nobody
// wrap a stream once it is set, and what was read from a stream need not have been sent.
type meter struct {
	entry   *httpserver.Entry
	status  int
	length  int // of the body that is to be sent; -1 if that is unknown
	chunked bool

	body      int
	pastHead  bool
	left      int  // of the chunk
	size      int  // of the next chunk, as far as its digits have been seen
	sized     bool // one has
	inTrailer bool
}

var headEnd = []byte("\r\n\r\n")

var meters = sync.Pool{New: func() any { return new(meter) }}

func newMeter(e *httpserver.Entry, status, length int, chunked bool) *meter {
	m := meters.Get().(*meter)
	*m = meter{entry: e, status: status, length: length, chunked: chunked}
	m.add(0)
	return m
}

// add counts bytes of the body.
func (m *meter) add(n int) {
	if m.body += n; m.length >= 0 {
		m.body = min(m.body, m.length)
	}
	m.entry.SetProgress(m.status, m.body)
}

// log follows the answer's end, and is the meter's last use.
func (m *meter) log(whole bool) {
	if whole && m.length >= 0 {
		m.body = m.length
	}
	m.entry.Log(m.status, m.body)
	m.entry = nil
	meters.Put(m)
}

// count follows each write.
func (m *meter) count(p []byte) {
	if !m.pastHead {
		_, p, m.pastHead = bytes.Cut(p, headEnd)
	}
	if !m.chunked {
		m.add(len(p))
		return
	}
	for len(p) > 0 && !m.inTrailer {
		n := 1
		if m.left > 0 {
			n = min(m.left, len(p))
			m.left -= n
			m.add(n)
		} else if digit := strings.IndexByte("0123456789abcdef", p[0]); digit >= 0 {
			m.size, m.sized = (m.size<<4|digit)&(1<<40-1), true
		} else if p[0] == '\n' && m.sized { // the line end that follows a chunk has no digit before it
			m.left, m.inTrailer, m.size, m.sized = m.size, m.size == 0, 0, false
		}
		p = p[n:]
	}
}
