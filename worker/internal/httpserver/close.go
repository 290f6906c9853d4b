package httpserver

import "time"

// endStream tells the client that nothing more will come, and leaves the socket open for reading.
func (c *conn) endStream() error {
	if c.wire.stalled.Load() {
		return c.wire.Close()
	}
	if c.tls != nil {
		_ = c.tls.CloseWrite() // fails before a handshake, when there is nothing to end
	}
	_ = c.wire.closeWrite() // fails if the client has gone, which is as good
	return nil
}

func (c *conn) closeSocket() {
	if c.wire.stalled.Load() {
		c.wire.Close() // TLS would wait to say goodbye
	} else {
		c.Conn.Close()
	}
}

// release closes the connection and gives up its place. Only the first call counts.
func (c *conn) release() {
	if c.released.CompareAndSwap(false, true) {
		c.closeSocket()
		c.endContext()
		c.server.forget(c)
	}
}

const (
	lingerSilence = 2 * time.Second
	lingerAtMost  = 30 * time.Second
)

// linger follows endStream, and discards what the client still sends. Closing over unread bytes
// would reset the connection, and a reset can destroy an answer before the client has read it.
func (c *conn) linger() {
	// The wait is for one byte, so that a silent client holds no buffer.
	first := make([]byte, 1)
	for start := now(); now() < start.add(lingerAtMost); {
		if _, err := c.readWithin(waitUntil(start, now().add(lingerSilence)), &c.wire, first); err != nil {
			return
		}
		if c.wire.pending() {
			buf := buffers.Get().(*[32 << 10]byte)
			_, _ = c.wire.Read(buf[:]) // the next read meets the same error
			buffers.Put(buf)
		}
	}
}
