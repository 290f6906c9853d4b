package httpcache

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/prong/prong/worker/internal/httpserver/fast"
)

// collectStream is the step collect for a fasthttp handler whose body is a stream.
func (x *fastExchange) collectStream(f *fetch) {
	response := &x.ctx.Response
	p := &pump{source: fast.TakeStream(response), collected: &follower{from: f.body}, done: make(chan struct{})}
	p.users.Store(2)
	go p.run(f)
	var slow <-chan time.Time
	if f.body.mayFollow {
		slow = time.After(followAfter)
	}
	how := f.body.followed
	select {
	case <-slow:
		go func() {
			<-p.done
			f.abandon()
		}()
	case <-p.done:
		defer f.abandon()
		if !f.body.isTooLarge() {
			_ = p.Close() // the body has ended either way
			x.replace(f, new(f.body.reply()))
			return
		}
		how = f.report(passed, 0)
	}
	if whole := f.body.wholeRange; whole != "" {
		response.SetStatusCode(http.StatusPartialContent)
		response.Header.SetStatusMessage(nil)
		response.Header.Set("Content-Range", whole)
	}
	response.SetBodyStream(p, f.body.head.length)
	response.ImmediateHeaderFlush = true
	x.relay(f, how)
}

// A pump reads a handler's stream into a collection, on a goroutine of its own. It is also the stream
// of a client that follows: first the collection, and if that was too small the rest of the source.
type pump struct {
	source io.ReadCloser
	users  atomic.Int32 // of the source, which the last closes: run, and the client
	done   chan struct{}
	unsent []byte // the piece that the collection had no room for

	collected *follower // nil once the client has read all of it
}

func (p *pump) run(f *fetch) {
	body, err := f.body, errNoAnswer
	defer func() {
		if cause := recover(); cause != nil {
			f.cache.log.Error("a stream panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
		body.finish(err)
		_ = p.Close() // the body has ended either way
		close(p.done)
	}()
	for buffer := make([]byte, 32<<10); ; {
		n, readErr := p.source.Read(buffer)
		if n > 0 && body.add(buffer[:n]) != nil {
			p.unsent = buffer[:n]
			return
		}
		if readErr == nil && p.users.Load() == 1 {
			readErr = net.ErrClosed
		} else if readErr == nil && f.isUnattended {
			readErr = f.ctx.Err()
		}
		if readErr != nil {
			err = readErr
			return
		}
	}
}

func (p *pump) Read(buffer []byte) (int, error) {
	if p.collected != nil {
		n, err := p.collected.Read(buffer)
		if !errors.Is(err, errTooLarge) {
			return n, err
		}
		<-p.done
		p.collected.from.data, p.collected = nil, nil // the rest may take hours
	}
	if len(p.unsent) > 0 {
		n := copy(buffer, p.unsent)
		p.unsent = p.unsent[n:]
		return n, nil
	}
	return p.source.Read(buffer)
}

func (p *pump) Close() error {
	if p.users.Add(-1) == 0 {
		return p.source.Close()
	}
	return nil
}
