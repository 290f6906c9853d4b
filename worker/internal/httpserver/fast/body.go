package fast

import (
	"io"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker/internal/httpserver"
)

// Left to read a body itself, fasthttp allocates the declared length before a
// byte of it has come, so a few heads could claim gigabytes. It streams instead,
// and the body is gathered here in memory that grows with what has arrived.
//
// This file is for request_buffering on. With it off, the handler reads the body itself: see [upload].

var (
	bodies = sync.Pool{New: func() any { return new([]byte) }}
	heads  = sync.Pool{New: func() any { return new(fasthttp.RequestHeader) }}
)

// gatherBody turns the request's stream into an ordinary body, and drops its trailer.
func gatherBody(req *fasthttp.Request, limit int) error {
	declared := req.Header.ContentLength() // negative if chunked
	if declared >= 0 {
		limit = declared
	} else {
		// fasthttp puts the trailer into the header, where it would pass for what a proxy has vouched for.
		head := heads.Get().(*fasthttp.RequestHeader)
		req.Header.CopyTo(head)
		defer func() {
			head.CopyTo(&req.Header)
			heads.Put(head)
		}()
	}
	pooled := bodies.Get().(*[]byte)
	defer bodies.Put(pooled)
	body, err := httpserver.ReadUpTo((*pooled)[:0], req.BodyStream(), limit)
	if err == nil && len(body) < declared {
		err = io.ErrUnexpectedEOF // the stream takes a client's leaving for its end
	}
	if err != nil {
		return err
	}
	_ = req.CloseBodyStream() // only forgets it
	*pooled = req.SwapBody(body)
	return nil
}
