package httpserver

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"runtime/debug"
	"sync"
	"time"

	"github.com/prong/prong/internal/logs"
)

// An Entry is what the logs know of a request, from its head until its answer is complete. Every
// request has one, since a drain that cuts it short must name it, and cannot read what the handler holds.
type Entry struct {
	// These are fixed before anybody else can see the entry. Without an access log, the line has only a method and a URI.
	line   logs.Request
	text   []byte // holds the line's copy of the request
	conn   *Conn
	client net.Addr
	start  time.Time

	mu       sync.Mutex // guards the rest, which only the access log needs
	serial   uint64     // counts the logged requests that the entry has been used for; see [Line]
	head     any        // see NewEntry
	fields   logs.Fields
	remote   string // the client, once middleware has had its say
	status   int    // 0 until the answer has begun
	sent     int
	isLogged bool
}

var entries = sync.Pool{New: func() any { return new(Entry) }}

// NewEntry copies what it is given: a handler may rewrite its request, or after a time-out go on using it.
// The entry is then given to [Conn.SetEntry] or to [Entry.Begin]. head is only compared, by [Entry.Line], and may be nil.
func NewEntry[Chars string | []byte](c *Conn, head any, client net.Addr, method, uri Chars) *Entry {
	e := entries.Get().(*Entry)
	e.text, e.conn, e.client = e.text[:0], c, client
	if access := c.server.cfg.Access; access != nil {
		e.line, e.start = logs.Request{}, time.Now()
		e.mu.Lock() // an earlier request's Line may be in use
		e.serial++
		e.fields.Reset(access)
		e.head, e.remote, e.status, e.sent, e.isLogged = head, "", 0, 0, false
		e.mu.Unlock()
	}
	e.line.Method, e.line.URI = keep(e, method), keep(e, uri)
	return e
}

// Describe adds to a new entry what only the access log needs.
func Describe[Chars string | []byte](e *Entry, protocol, host, referer, userAgent Chars) {
	line := &e.line
	line.Protocol, line.Host, line.Referer, line.UserAgent = keep(e, protocol), keep(e, host), keep(e, referer), keep(e, userAgent)
}

func keep[Chars string | []byte](e *Entry, field Chars) []byte {
	e.text = append(e.text, field...)
	return e.text[len(e.text)-len(field):]
}

// SetEntry makes e the connection's request in hand, until EndEntry or the connection's end.
func (c *Conn) SetEntry(e *Entry) { c.request.Store(e) }

// Entry returns that of the request in hand, or nil.
func (c *Conn) Entry() *Entry { return c.request.Load() }

// EndEntry follows the answer to the request in hand, if there is one.
func (c *Conn) EndEntry() {
	if e := c.request.Load(); e != nil {
		c.request.Store(nil)
		e.recycle()
	}
}

// recycle takes an entry that can no longer be found. A drain may have found it a moment before.
func (e *Entry) recycle() {
	if !e.conn.server.draining.Load() {
		e.conn, e.client = nil, nil
		entries.Put(e)
	}
}

// Client returns the address that the entry was made with.
func (e *Entry) Client() net.Addr { return e.client }

// SetRemote gives the access log the client's address as middleware has left it.
func (e *Entry) SetRemote(addr net.Addr) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.remote = e.conn.hostOf(addr)
}

// SetProgress keeps the entry fit to be logged by a drain that cuts the request short.
func (e *Entry) SetProgress(status, sent int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.status, e.sent = status, sent
}

func (e *Entry) clientHost() string { return e.conn.hostOf(e.client) }

// mostLogged is how much of a client's text goes into a record of the error log.
const mostLogged = 256

// pathToLog leaves out the query, which may hold a secret.
func pathToLog(uri []byte) string {
	path, _, _ := bytes.Cut(uri[:min(len(uri), mostLogged)], []byte("?"))
	return string(path)
}

// Log writes the request's line in the access log, unless it has one or there is no such log.
func (e *Entry) Log(status, sent int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.isLogged || e.conn.server.cfg.Access == nil {
		return
	}
	e.isLogged = true
	line := &e.line
	line.Remote, line.Status, line.Bytes, line.Duration = e.remote, status, sent, time.Since(e.start)
	line.Time, line.Fields = e.start.Add(line.Duration), e.fields
	if line.Remote == "" {
		line.Remote = e.clientHost()
	}
	e.conn.server.cfg.Access.Log(line)
}

// LogRefusal counts and logs a request that reached no handler.
func (e *Entry) LogRefusal(status, sent int) {
	e.conn.server.cfg.Metrics.Rejected()
	e.WarnOfSize(status)
	e.Log(status, sent)
}

// LogUnreadable is [Entry.LogRefusal] for a request of which nothing is known.
func (c *Conn) LogUnreadable(status, sent int) {
	NewEntry(c, nil, c.RemoteAddr(), "", "").LogRefusal(status, sent)
}

// WarnOfSize says which directive has refused a request, if its status is that of a limit on size.
func (e *Entry) WarnOfSize(status int) {
	switch s := e.conn.server; status {
	case http.StatusRequestEntityTooLarge:
		e.warn(&s.bodyWarnings, "a request's body is past client_max_body_size", s.cfg.Limits.ClientMaxBodySize)
	case http.StatusRequestHeaderFieldsTooLarge:
		e.warn(&s.headWarnings, "a request's head is past large_client_header_buffers", int64(s.HeadLimit()))
	}
}

func (e *Entry) warn(t *logs.Throttle, message string, limit int64) {
	if skipped, due := t.Admit(); due {
		e.conn.server.cfg.Log.Warn(message, "limit", limit, "client", e.clientHost(), "path", pathToLog(e.line.URI), "skipped", skipped)
	}
}

// LogPanic is for a deferred function, where the stack still shows the panic. A nil cause is a Goexit.
func (s *Server) LogPanic(message string, cause any, method, path string) {
	if cause == nil {
		cause = "runtime.Goexit"
	}
	s.cfg.Metrics.Panicked()
	s.cfg.Log.Error(message, "panic", fmt.Sprint(cause), "method", method, "path", path, "stack", string(debug.Stack()))
}
