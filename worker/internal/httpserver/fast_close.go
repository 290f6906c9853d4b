package httpserver

import "errors"

// Close is called by fasthttp whenever it lets go of the connection, and by the app at any time, on
// any goroutine. If the app's call is taken for the one that parks, fasthttp's closes in its place.
func (c *conn) Close() error {
	if c.ending.CompareAndSwap(parking, parked) {
		return nil
	}
	c.sendBatch()
	switch c.ending.Load() {
	case closeGently:
		return c.endStream()
	case hijacked:
		c.release()
	default:
		c.closeSocket()
	}
	return nil
}

func (c *conn) afterServing(err error) {
	ending := c.ending.Load()
	if err == errHandedOver || ending == hijacked && err == nil { //nolint:errorlint // it is never wrapped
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
		c.parker.park(c)
		return
	case ending == closeGently:
		c.linger()
	}
	c.server.logServeError(c, err)
	c.release()
}
