package fast

import (
	"bytes"
	"sync"

	"github.com/prong/prong/worker/internal/httpserver"
)

// A meter counts the body of one answer in the bytes that the socket has taken, without the head
// and the framing of chunks. Counting at the body's source would be simpler, but fasthttp lets nobody
// wrap a stream once it is set, and what was read from a stream need not have been sent.
type meter struct {
	entry   *httpserver.Entry
	status  int
	length  int // of the body that is to be sent; -1 if that is unknown
	chunked bool

	body  int
	place meterPlace
	left  int // of the chunk, or as much of its size as has been seen
}

type meterPlace uint8

const (
	inHead meterPlace = iota
	inWholeBody
	inChunkSize
	inChunk
	afterChunk
	inTrailer
)

var headEnd = []byte("\r\n\r\n")

var meters = sync.Pool{New: func() any { return new(meter) }}

func newMeter(e *httpserver.Entry, status, length int, chunked bool) *meter {
	m := meters.Get().(*meter)
	*m = meter{entry: e, status: status, length: length, chunked: chunked}
	m.add(0)
	return m
}

// add counts bytes of the body.
func (m *meter) add(n int) {
	if m.body += n; m.length >= 0 {
		m.body = min(m.body, m.length)
	}
	m.entry.SetProgress(m.status, m.body)
}

// log follows the answer's end, and is the meter's last use.
func (m *meter) log(whole bool) {
	if whole && m.length >= 0 {
		m.body = m.length
	}
	m.entry.Log(m.status, m.body)
	m.entry = nil
	meters.Put(m)
}

// count follows each write.
func (m *meter) count(p []byte) {
	for len(p) > 0 {
		switch m.place {
		case inHead:
			p = m.skipHead(p)
		case inWholeBody:
			m.add(len(p))
			return
		case inChunkSize:
			m.readSize(p[0])
			p = p[1:]
		case inChunk:
			n := min(m.left, len(p))
			m.add(n)
			m.left, p = m.left-n, p[n:]
			if m.left == 0 {
				m.place = afterChunk
			}
		case afterChunk:
			if p[0] == '\n' {
				m.place = inChunkSize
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
		m.place = inChunkSize
	case found:
		m.place = inWholeBody
	}
	return rest
}

func (m *meter) readSize(b byte) {
	switch digit := bytes.IndexByte([]byte("0123456789abcdef"), b); {
	case digit >= 0:
		m.left = (m.left<<4 | digit) & (1<<40 - 1)
	case b == '\n' && m.left > 0:
		m.place = inChunk
	case b == '\n':
		m.place = inTrailer
	}
}
