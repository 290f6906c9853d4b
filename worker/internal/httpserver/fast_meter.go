package httpserver

import "bytes"

// A meter counts the body of one answer in the bytes that the socket has taken, without the head
// and the framing of chunks. Counting at the body's source would be simpler, but fasthttp lets nobody
// wrap a stream once it is set, and what was read from a stream need not have been sent.
type meter struct {
	body    int
	chunked bool
	state   meterState
	left    int // of the chunk, or as much of its size as has been seen
}

type meterState uint8

const (
	inHead meterState = iota
	inWholeBody
	inChunkSize
	inChunk
	afterChunk
	inTrailer
)

var headEnd = []byte("\r\n\r\n")

func (m *meter) count(p []byte) {
	for len(p) > 0 {
		switch m.state {
		case inHead:
			p = m.skipHead(p)
		case inWholeBody:
			m.body, p = m.body+len(p), nil
		case inChunkSize:
			m.readSize(p[0])
			p = p[1:]
		case inChunk:
			n := min(m.left, len(p))
			m.body, m.left, p = m.body+n, m.left-n, p[n:]
			if m.left == 0 {
				m.state = afterChunk
			}
		case afterChunk:
			if p[0] == '\n' {
				m.state = inChunkSize
			}
			p = p[1:]
		case inTrailer:
			return
		}
	}
}

// skipHead returns what follows the head.
func (m *meter) skipHead(p []byte) []byte {
	_, rest, found := bytes.Cut(p, headEnd)
	switch {
	case found && m.chunked:
		m.state = inChunkSize
	case found:
		m.state = inWholeBody
	}
	return rest
}

func (m *meter) readSize(b byte) {
	switch digit := bytes.IndexByte([]byte("0123456789abcdef"), b); {
	case digit >= 0:
		m.left = (m.left<<4 | digit) & (1<<40 - 1)
	case b == '\n' && m.left > 0:
		m.state = inChunk
	case b == '\n':
		m.state = inTrailer
	}
}

// noteMeter follows a write of the answer that is being metered.
func (e *entry) noteMeter() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sent = e.meter.body
	if e.length >= 0 {
		e.sent = min(e.sent, e.length)
	}
}

// logAnswer logs the answer that was being metered, now that it has ended.
func (c *conn) logAnswer(whole bool) {
	e := c.metered
	c.metered = nil
	status, sent := e.progress()
	if whole && e.length >= 0 {
		sent = e.length
	}
	c.server.logEntry(e, status, sent)
}
