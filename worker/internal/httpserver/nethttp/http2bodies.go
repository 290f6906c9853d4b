package nethttp

import (
	"context"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/prong/prong/worker/internal/httpserver"
)

// What one HTTP/2 connection can make a worker hold of its requests' bodies.
const (
	mostStreams = 250

	// streamWindow is how much of a body a client may send ahead of its handler's reads. The connection's
	// window is the sum of these, so that bodies which are not being read hold up no other.
	streamWindow = 128 << 10

	// Bodies that are gathered for a [Carrier], and are larger than a window, share this much.
	leastBodyShare = 16 << 20

	// firstPart is read before a body asks for its share. So a short one of unknown length waits for nobody,
	// and a client that sends nothing keeps nobody waiting.
	firstPart = 16 << 10
)

var http2Config = http.HTTP2Config{
	MaxConcurrentStreams:          mostStreams,
	MaxReceiveBufferPerStream:     streamWindow,
	MaxReceiveBufferPerConnection: (mostStreams + 1) * streamWindow, // net/http announces small growths late
	MaxReadFrameSize:              streamWindow / 2,
}

// A bodyShare is a connection's memory for large bodies, which they get in the order of asking. Each takes
// all that it may need at once: bodies that took it piece by piece could use it up with none complete.
type bodyShare struct {
	left  atomic.Int64
	turn  chan struct{} // full while somebody is first in the queue
	freed chan struct{}
}

func (b *bodyShare) init(largestBody int64) {
	b.left.Store(max(leastBodyShare, 2*largestBody))
	b.turn, b.freed = make(chan struct{}, 1), make(chan struct{}, 1)
}

func (b *bodyShare) take(ctx context.Context, n int64) error {
	select {
	case b.turn <- struct{}{}:
		defer func() { <-b.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for b.left.Load() < n {
		select {
		case <-b.freed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	b.left.Add(-n)
	return nil
}

func (b *bodyShare) give(n int64) {
	b.left.Add(n)
	select {
	case b.freed <- struct{}{}:
	default:
	}
}

// Gather reads the whole of a request's body, into buf if that will do. A large one counts against the
// connection's share until its answer has been sent.
func (s *Stream) Gather(buf []byte, r *http.Request) ([]byte, error) {
	if cap(buf) > streamWindow {
		buf = nil // an earlier request's, which no share would count
	}
	most := r.ContentLength
	if most == unknownLength {
		most = s.conn.protocol.cfg.Limits.ClientMaxBodySize
	}
	if most <= streamWindow {
		return httpserver.ReadUpTo(buf, r.Body, int(most))
	}
	body, err := httpserver.ReadUpTo(buf, io.LimitReader(r.Body, firstPart), firstPart)
	if err != nil || len(body) < firstPart {
		return body, err
	}
	s.queued.Store(true)
	err = s.http2.bodies.take(r.Context(), most)
	s.queued.Store(false)
	if err != nil {
		return nil, err
	}
	body, err = httpserver.ReadUpTo(body, r.Body, int(most))
	s.share = int64(len(body))
	s.http2.bodies.give(most - s.share)
	return body, err
}
