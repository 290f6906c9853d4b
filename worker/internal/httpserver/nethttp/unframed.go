package nethttp

// A framing watches over a net/http answer that may be unframed.
//
// The end of such an answer is the connection's end. It is a body of unknown length for HTTP/1.0,
// which is what nginx speaks to a backend by default. A plain close would pass a part for the whole.
// So from the first byte that may be followed by more, any close is a reset, even at the worker's
// death, until the answer is known to be whole. Package fast does the same for fasthttp.
//
// Only net/http knows whether it gave an answer a length, so one that may be unframed is treated as such.
type framing struct {
	mayLack  bool // the answer in hand may be unframed
	finished bool // its handler has returned
	broken   bool // a write has failed
	resets   bool // the socket is set to
}

// beforeWrite spares an answer that is written after its handler, as a small one is, two system calls.
func (c *http1Conn) beforeWrite() {
	if u := &c.framing; u.mayLack && !u.finished && !u.resets {
		u.resets = true
		c.Wire().ResetOnClose(true)
	}
}

// endFraming follows the last write of an answer, and reports false if the connection has to be reset.
func (c *http1Conn) endFraming() (whole bool) {
	u := c.framing
	c.framing = framing{}
	whole = !u.mayLack || u.finished && !u.broken && !c.Wire().Stalled()
	if u.resets == whole {
		c.Wire().ResetOnClose(!whole)
	}
	return whole
}
