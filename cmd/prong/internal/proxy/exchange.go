package proxy

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
)

// An exchange is one request and its answer, on one link.
//
// It has one owner at a time: the handler, and then the answer's [body] or [tunnel], if there is one. The
// owner calls end, once. Anybody else can only abort it, which makes the owner's read fail.
type exchange struct {
	seat    *seat
	link    *link
	buffers *buffers
	upload  *upload // nil if the whole request went in one write
	hasBody bool    // the request has one

	stopWatching func() bool
	isDecided    atomic.Bool // the link is closed, or is back in the pool and no longer this exchange's to close
}

// buffers are what an exchange needs and an idle link does not.
type buffers struct {
	reader *bufio.Reader
	text   []byte // the request's head, and then each head of the answer
	answerParser
}

const (
	readSize = 16 << 10
	// maxOneWrite is what an idle socket takes without waiting.
	maxOneWrite = 8 << 10
	maxInterims = 1000
)

var bufferPool = sync.Pool{New: func() any {
	return &buffers{reader: bufio.NewReaderSize(nil, readSize), text: make([]byte, 0, 1<<10)}
}}

var (
	// errLinkWasClosed means that a link which had been idle ended before any byte of an answer.
	errLinkWasClosed = errors.New("it closed a connection that had been idle")
	errNoAnswer      = errors.New("it closed the connection without an answer")
)

// try makes one exchange, on a link that is new or has been idle for less than maxIdle.
func (p *Proxy) try(wanted context.Context, ctx *fasthttp.RequestCtx, maxIdle time.Duration) error {
	b := bufferPool.Get().(*buffers)
	s, err := p.connect(wanted, maxIdle, b.text[:1])
	if err != nil {
		bufferPool.Put(b)
		return err
	}
	e := &exchange{seat: s, link: s.link, buffers: b}
	b.reader.Reset(e.link.text)
	e.stopWatching = context.AfterFunc(wanted, e.abort)

	err = e.send(p, &ctx.Request)
	if e.upload != nil {
		defer e.upload.leaveRequest()
	}
	if err == nil {
		runtime.Gosched() // a busy worker serves others meanwhile, and then saves the read that finds nothing
		_, err = b.reader.Peek(1)
	}
	var a answer
	switch {
	case err == nil:
		a, err = e.receiveHead(ctx)
	case e.link.idleSince != 0 && !errors.Is(err, os.ErrDeadlineExceeded):
		err = fmt.Errorf("%w: %w", errLinkWasClosed, err)
	case errors.Is(err, io.EOF):
		err = errNoAnswer
	}
	switch {
	case err != nil:
		err = e.blame(err)
		e.end(false)
	case a.status == http.StatusSwitchingProtocols:
		p.openTunnel(e, ctx)
	default:
		mayBeUnread := e.hasBody && (!expectsBody(ctx.Method()) || a.status >= http.StatusMultipleChoices)
		a.isLast = a.isLast || mayBeUnread || signsLinkIn(&ctx.Request.Header)
		p.receiveBody(e, ctx, a)
	}
	return err
}

// send sends a small request, or starts the upload of any other.
func (e *exchange) send(p *Proxy, req *fasthttp.Request) error {
	b := e.buffers
	if isStreamed(req) {
		length := req.Header.ContentLength()
		e.hasBody = true
		b.text = p.appendRequestHead(b.text[:0], req, length)
		e.upload = &upload{source: req.BodyStream(), length: length, isAsking: req.MayContinue()}
		e.upload.start(e, bytes.Clone(b.text))
		return nil
	}
	var body []byte
	if !req.IsBodyStream() {
		body = req.Body()
	}
	e.hasBody = len(body) > 0
	b.text = p.appendRequestHead(b.text[:0], req, len(body))
	if len(b.text)+len(body) > maxOneWrite {
		e.upload = &upload{source: &borrowed{rest: body}, length: len(body)}
		e.upload.start(e, bytes.Clone(b.text))
		return nil
	}
	b.text = append(b.text, body...)
	_, err := e.link.text.Write(b.text)
	return err
}

// receiveHead passes on the 1xx answers, and puts the final head in ctx.Response.
func (e *exchange) receiveHead(ctx *fasthttp.RequestCtx) (a answer, err error) {
	b := e.buffers
	for range maxInterims {
		if b.text, err = readHead(b.text[:0], b.reader); err != nil {
			return a, err
		}
		if a, err = b.clean(b.text); err != nil {
			return a, err
		}
		isFinal := a.status >= http.StatusOK || a.status == http.StatusSwitchingProtocols
		if e.upload != nil && (isFinal || a.status == http.StatusContinue) {
			e.upload.decide(a.status < http.StatusMultipleChoices)
		}
		switch {
		case a.status == http.StatusSwitchingProtocols && !wasOffered(a.upgrade, &ctx.Request.Header):
			return a, errors.New("it switched to a protocol that the client did not offer")
		case a.status == http.StatusSwitchingProtocols && e.upload != nil && !e.upload.isSentWithin(e.link.timeout):
			return a, errors.New("it switched protocols before it had read the request")
		case isFinal:
			return a, b.parse(&ctx.Response.Header)
		}
		passInterim(ctx, a.status, b.cleaned)
	}
	return a, errors.New("it sends 1xx answers without end")
}

// blame returns errUpload if that is why the link failed, and otherwise err.
func (e *exchange) blame(err error) error {
	if e.upload != nil && e.upload.isBroken.Load() {
		return errUpload
	}
	return err
}

func (e *exchange) abort() {
	if e.isDecided.CompareAndSwap(false, true) {
		e.link.Close()
	}
}

// end gives up the link. It goes back to the pool if the answer has ended and allows that, and nothing is left over in either direction.
func (e *exchange) end(mayReuse bool) {
	e.stopWatching()
	b := e.buffers
	mayReuse = mayReuse && b.reader.Buffered() == 0
	if e.upload != nil {
		e.upload.decide(false)
		// The answer can overtake the return of the upload's last write.
		mayReuse = mayReuse && e.upload.isSentWithin(20*time.Millisecond)
	}
	if isFirst := e.isDecided.CompareAndSwap(false, true); isFirst && mayReuse {
		e.link.idleSince = sys.Now()
		e.seat.giveBack()
	} else {
		e.seat.evict()
	}
	e.buffers = nil
	if cap(b.text) <= 4*readSize { // or else a huge head has made it grow
		b.reader.Reset(nil)
		bufferPool.Put(b)
	}
}
