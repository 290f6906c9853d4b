package fast

import (
	"errors"

	"github.com/valyala/fasthttp"
)

// Close is called by fasthttp whenever it lets go of the connection, and by the app at any time, on
// any goroutine. If the app's call is taken for the one that parks, fasthttp's closes in its place.
func (c *conn) Close() error {
	if c.ending.CompareAndSwap(parking, parked) {
		return nil
	}
	c.sendBatch()
	switch c.ending.Load() {
	case closeGently:
		c.HalfClose()
	case hijacked:
		c.end(nil)
	default:
		c.Conn.Close()
	}
	return nil
}

// afterServing follows fasthttp's letting go.
func (c *conn) afterServing(err error) {
	ending := c.ending.Load()
	if ending == hijacked && err == nil {
		return
	}
	c.sendBatch()
	if c.unframed != nil {
		c.unframed()
	}
	c.endAnswer(err == nil)
	switch {
	case errors.Is(err, errUnwound):
	case ending == parking || ending == parked:
		c.Park()
		return
	case ending == closeGently:
		c.Linger()
	}
	c.end(err)
}

func (c *conn) end(err error) {
	if _, panicked := errors.AsType[*fasthttp.ErrBodyStreamWritePanic](err); panicked {
		c.server.cfg.Metrics.Panicked()
		c.server.cfg.Log.Error("a response's body stream panicked", "error", err)
		err = nil
	}
	c.Release(err)
	c.endContext()
}
