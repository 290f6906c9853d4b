package proxy

import (
	"bytes"
	"errors"
	"io"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/sys"
)

// An upload sends a request on a goroutine of its own, so that the upstream can answer before it has read
// all, or while it reads.
//
// Nobody waits for that goroutine, which may be waiting for the client. Its writes fail once the link is
// closed, and the server makes its reads fail once the answer is complete.
type upload struct {
	source   io.Reader
	length   int  // or chunked
	isAsking bool // the client waits for "100 Continue", which the server sends at the first read

	isWanted chan bool     // the upstream's word on a body that it was asked about
	done     chan struct{} // closed when the goroutine ends
	isSent   bool          // all of it; set before done
	isBroken atomic.Bool   // the client's body has failed
}

// continueTimeout is how long an upstream that is asked about a body may say nothing before it gets it.
const continueTimeout = time.Second

var errUpload = errors.New("the request's body cannot be read")

var pieces = sync.Pool{New: func() any { return new([32 << 10]byte) }}

func (u *upload) start(e *exchange, head []byte) {
	u.isWanted, u.done = make(chan bool, 1), make(chan struct{})
	go func() {
		defer close(u.done)
		err := u.send(e.link, head)
		u.isSent = err == nil
		// After a failed write there may yet be an answer to read.
		if errors.Is(err, errUpload) {
			u.isBroken.Store(true)
			e.abort()
		}
	}()
}

func (u *upload) send(l *link, head []byte) error {
	if _, err := l.text.Write(head); err != nil {
		return err
	}
	if u.isAsking {
		l.fedAt.Store(sys.Now() + int64(continueTimeout))
		select {
		case isWanted := <-u.isWanted:
			if !isWanted {
				return errors.New("the upstream does not want the body")
			}
		case <-time.After(continueTimeout):
		}
	}
	piece := pieces.Get().(*[32 << 10]byte)
	defer pieces.Put(piece)
	var chunk bytes.Buffer // gathers the three parts of a chunk for one write
	chunks := httputil.NewChunkedWriter(&chunk)
	for sent, isLast := 0, false; !isLast; {
		l.fedAt.Store(awaitingClient)
		n, err := u.source.Read(piece[:])
		l.fedAt.Store(sys.Now())
		sent += n
		isLast = errors.Is(err, io.EOF) || sent == u.length
		if err != nil && !isLast || u.length != chunked && (sent > u.length || isLast && sent < u.length) {
			return errUpload
		}
		out := piece[:n]
		if u.length == chunked {
			chunk.Reset()
			_, _ = chunks.Write(out) // a Buffer does not fail
			if isLast {
				chunk.WriteString("0" + crlf + crlf)
			}
			out = chunk.Bytes()
		}
		if _, err := l.text.Write(out); err != nil {
			return err
		}
	}
	l.fedAt.Store(sys.Now())
	return nil
}

// decide tells an upload that is asking whether to go on. Only the first word counts.
func (u *upload) decide(isWanted bool) {
	select {
	case u.isWanted <- isWanted:
	default:
	}
}

func (u *upload) isSentWithin(limit time.Duration) bool {
	select {
	case <-u.done:
		return u.isSent
	case <-time.After(limit):
		return false
	}
}

// leaveRequest is called before the handler returns, after which the request's memory may be another's.
func (u *upload) leaveRequest() {
	if b, ok := u.source.(*borrowed); ok {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.rest = bytes.Clone(b.rest) // nothing, unless the upstream has answered early or failed
	}
}

// borrowed reads a body that lies in a request's memory.
type borrowed struct {
	mu   sync.Mutex
	rest []byte
}

func (b *borrowed) Read(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.rest) == 0 {
		return 0, io.EOF
	}
	n := copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}
