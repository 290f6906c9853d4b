package httpserver

import "github.com/prong/prong/internal/sys"

// sender writes fasthttp's answers more cheaply than net.Conn does. Its callback is made once, so
// the argument and the result pass through here.
type sender struct {
	send func(fd uintptr) bool
	buf  []byte
	sent int
}

// Write offers an answer to the socket, which nearly always takes it whole. The usual way deals
// with the rest, with errors, and with an app's own writes, which may come from any goroutine.
func (c plainConn) Write(p []byte) (int, error) {
	sent := 0
	if s := &c.sender; c.phase == idle {
		if s.send == nil {
			s.send = func(fd uintptr) bool {
				s.sent, _ = sys.Send(fd, s.buf)
				return true
			}
		}
		s.buf, s.sent = p, 0
		_ = c.socket.raw.Write(s.send)
		if s.buf, sent = nil, max(s.sent, 0); sent == len(p) {
			return sent, nil
		}
	}
	n, err := c.socket.Write(p[sent:])
	return sent + n, err
}
