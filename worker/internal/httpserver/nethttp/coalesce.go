package nethttp

import (
	"bufio"
	"io"
	"runtime"
	"sync"

	"github.com/prong/prong/worker/internal/httpserver"
)

// A coalescer joins the small writes of an HTTP/2 connection into few large ones.
//
// net/http writes whenever it has no further frame at hand: once for an answer's headers, again for its
// body, and so for each stream. Each write costs a system call and a packet. A coalescer keeps the bytes
// until the goroutines that can run have had a turn, since those are the ones with more to send. It
// never waits for a clock, so an answer on a quiet worker leaves at once.
type coalescer struct {
	to     io.Writer
	broken func() // called when bytes could not be sent after their Write had returned

	mu   sync.Mutex    // guards held, and is held while writing to the connection
	held *bufio.Writer // nil while there is nothing to send; after an error it stays, and repeats that
}

var coalesceBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, httpserver.WriteBufferSize) }}

// Write waits for the client only if the buffer is full, or is being sent.
func (g *coalescer) Write(p []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held == nil {
		g.held = coalesceBuffers.Get().(*bufio.Writer)
		g.held.Reset(g.to)
		go g.flushAfterOthers()
	}
	return g.held.Write(p)
}

func (g *coalescer) flushAfterOthers() {
	runtime.Gosched()
	if g.flush() != nil {
		g.broken()
	}
}

// flush returns once all that was written has been sent.
func (g *coalescer) flush() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.held == nil {
		return nil
	}
	if err := g.held.Flush(); err != nil {
		return err
	}
	g.held.Reset(nil)
	coalesceBuffers.Put(g.held)
	g.held = nil
	return nil
}
