package httpserver

import "bytes"

// A Boundary finds blank lines in a stream that comes in pieces. One ends each head, and each chunked body.
//
// Neither fasthttp nor net/http says what it holds in its buffer. Where the server has to know, it
// gives them no byte past a blank line in the same read. Their buffer is then empty at the end of a
// head, and all that the client has sent beyond it has been put back, or is still in the socket.
//
// A blank line that follows another ends nothing, and is passed over. Stopping at each would have
// fasthttp parse a head from its start again for every line end that a client puts before it.
type Boundary struct {
	sawText   bool // something but line ends has come since the last blank line
	lineStart bool // all that came since the last LF is one CR at most
	sawCR     bool
}

// Find returns how much of p reaches to the end of the next blank line, or len(p) if there is none.
func (b *Boundary) Find(p []byte) (n int, found bool) {
	for n < len(p) {
		switch {
		case !b.sawText && (p[n] == '\r' || p[n] == '\n'):
			n++
		case b.lineStart && p[n] == '\n':
			*b = Boundary{}
			return n + 1, true
		case b.lineStart && p[n] == '\r' && !b.sawCR:
			b.sawCR = true
			n++
		default:
			end := bytes.IndexByte(p[n:], '\n')
			*b = Boundary{sawText: true, lineStart: end >= 0}
			if end < 0 {
				return len(p), false
			}
			n += end + 1
		}
	}
	return n, false
}

// IsWithinText reports whether something but line ends has come since the last blank line.
func (b *Boundary) IsWithinText() bool { return b.sawText }

// PutBack returns what is to be kept for the next read, when only p[:used] of this one is passed on.
// held is what was kept before this read, which took its bytes from there if there were any.
func PutBack(p []byte, used int, held []byte) []byte {
	switch {
	case used < len(held):
		return held[used:]
	case used < len(p):
		return bytes.Clone(p[used:])
	}
	return nil
}
