package httpserver

import (
	"bytes"
	"net"
	"sync"
	"time"

	"github.com/prong/prong/internal/logs"
)

// An entry is what the logs know of a request, from its head until its answer is complete. Every
// request has one, since a drain that cuts it short must name it, and cannot read what the handler holds.
type entry struct {
	// These are fixed before anybody else can see the entry. Without an access log, the line has only a method and a URI.
	line   logs.Request
	text   []byte // holds the line's copy of the request
	conn   *conn
	client net.Addr
	start  time.Time

	length int // of the body that is to be sent; -1 if that is unknown
	meter  meter
	index  int // in Server.underway, and guarded by its mutex

	mu       sync.Mutex // guards the rest, which only the access log needs
	remote   string     // the client, once middleware has had its say
	status   int        // 0 until the answer has begun
	sent     int
	isLogged bool
}

var entries = sync.Pool{New: func() any { return new(entry) }}

func (c *conn) blankEntry(client net.Addr) *entry {
	e := entries.Get().(*entry)
	e.text, e.conn, e.client = e.text[:0], c, client
	if c.server.cfg.Access != nil {
		e.start, e.remote, e.status, e.sent, e.isLogged = time.Now(), "", 0, 0, false
	}
	return e
}

func keep[Text string | []byte](e *entry, field Text) []byte {
	e.text = append(e.text, field...)
	return e.text[len(e.text)-len(field):]
}

// recycle takes an entry that can no longer be found. A drain may have found it a moment before.
func (s *Server) recycle(e *entry) {
	if !s.draining.Load() {
		e.conn, e.client = nil, nil
		entries.Put(e)
	}
}

func (e *entry) setRemote(host string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.remote = host
}

func (e *entry) setProgress(status, sent int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.status, e.sent = status, sent
}

func (e *entry) progress() (status, sent int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.status, e.sent
}

func (e *entry) clientHost() string { return hostOf(e.client, e.conn.RemoteAddr()) }

// mostLogged is how much of a client's text goes into a record of the error log.
const mostLogged = 256

// pathToLog leaves out the query, which may hold a secret.
func pathToLog(uri []byte) string {
	path, _, _ := bytes.Cut(uri[:min(len(uri), mostLogged)], []byte("?"))
	return string(path)
}

// logEntry writes a request's line in the access log, unless it has one.
func (s *Server) logEntry(e *entry, status, sent int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.isLogged {
		return
	}
	e.isLogged = true
	line := &e.line
	line.Remote, line.Status, line.Bytes, line.Duration = e.remote, status, sent, time.Since(e.start)
	line.Time = e.start.Add(line.Duration)
	if line.Remote == "" {
		line.Remote = e.clientHost()
	}
	s.cfg.Access.Log(line)
}
