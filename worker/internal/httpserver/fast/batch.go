package fast

import (
	"sync"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
)

// batchDelay is the longest that a finished answer waits for those of the requests behind it.
const batchDelay = time.Millisecond

// A batch is the answers to pipelined requests, held so that they go out in one write.
//
// fasthttp would hold them itself for as long as it has another request to handle, however slow that
// is, and in a buffer that nobody else can flush. So it is made to write each answer at once, and they
// are held here. A batch is sent before the connection reads or closes, before an answer that it cannot
// hold, or by its timer.
type batch struct {
	timer *time.Timer

	mu   sync.Mutex // guards the rest, and is held while the batch is written
	conn *conn      // nil once it has been sent; somebody may still hold a batch that now serves another
	held []byte
}

var batches = sync.Pool{New: func() any { return &batch{held: make([]byte, 0, httpserver.WriteBufferSize)} }}

// beginBatch has the connection's writes held, unless they are already.
func (c *conn) beginBatch() {
	if c.batch.Load() != nil {
		return
	}
	b := batches.Get().(*batch)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.conn = c
	c.batch.Store(b)
	if b.timer == nil {
		b.timer = time.AfterFunc(batchDelay, b.expire)
	} else {
		b.timer.Reset(batchDelay)
	}
}

// addToBatch reports whether p is held. If not, nothing is.
func (c *conn) addToBatch(b *batch, p []byte) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.conn != c:
		return false
	case len(b.held)+len(p) > cap(b.held):
		b.send()
		return false
	}
	b.held = append(b.held, p...)
	return true
}

// sendBatch returns when nothing is held. Any goroutine may call it.
func (c *conn) sendBatch() {
	if b := c.batch.Load(); b != nil {
		b.sendFor(c)
	}
}

func (b *batch) sendFor(c *conn) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conn == c {
		b.send()
	}
}

func (b *batch) expire() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.conn != nil {
		b.send()
	}
}

// send needs b.mu.
func (b *batch) send() {
	c := b.conn
	b.timer.Stop()
	if len(b.held) > 0 {
		if _, err := c.Conn.Write(b.held); err != nil {
			c.Wire().Close() // fasthttp took these for sent, so nothing may follow them
		}
	}
	b.conn, b.held = nil, b.held[:0]
	c.batch.Store(nil)
	batches.Put(b)
}
