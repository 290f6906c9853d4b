package httpserver

import (
	"errors"
	"io"
)

// EndStream tells the client that nothing more will come, and leaves the socket open for reading.
func (c *Conn) EndStream() {
	if c.wire.Stalled() {
		c.wire.Close()
		return
	}
	if c.tls != nil {
		_ = c.tls.CloseWrite() // fails before a handshake, when there is nothing to end
	}
	_ = c.wire.CloseWrite() // fails if the client has gone, which is as good
}

// Linger follows EndStream, and discards what the client still sends. Closing over unread bytes
// would reset the connection, and a reset can destroy an answer before the client has read it.
func (c *Conn) Linger() {
	// The wait is for one byte, so that a silent client holds no buffer.
	first := make([]byte, 1)
	for start := Now(); Now() < start.Add(lingerAtMost); {
		if _, _, err := c.readWithin(waitUntil(start, Now().Add(lingerSilence)), &c.wire, first); err != nil {
			return
		}
		if c.wire.Pending() {
			buf := buffers.Get().(*[32 << 10]byte)
			_, _ = c.wire.Read(buf[:]) // the next read meets the same error
			buffers.Put(buf)
		}
	}
}

// Close closes the socket, on any goroutine. The connection keeps its place until it is released.
func (c *Conn) Close() error {
	if c.wire.Stalled() {
		return c.wire.Close() // TLS would wait to say goodbye
	}
	return c.text().Close()
}

// End releases a connection, and reports why it ended. Nearly always the client is the cause, and a
// client must not be able to fill the log.
func (c *Conn) End(err error) {
	if err != nil && !errors.Is(err, io.EOF) {
		c.server.cfg.Log.Debug("a connection failed", "client", c.RemoteAddr().String(), "error", err)
	}
	c.Release()
}

// Release closes the connection and gives up its place. Only the first call counts.
func (c *Conn) Release() {
	if c.released.CompareAndSwap(false, true) {
		c.Close()
		c.server.forget(c)
	}
}

// IsReleased may be asked on any goroutine.
func (c *Conn) IsReleased() bool { return c.released.Load() }
