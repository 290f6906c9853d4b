package httpserver

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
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
	remote   string     // the client, once middleware has had its say
	status   int        // 0 until the answer has begun
	sent     int
	isLogged bool
}

var entries = sync.Pool{New: func() any { return new(Entry) }}

// NewEntry copies what it is given: a handler may rewrite its request, or after a time-out go on using it.
// The entry is then given to [Conn.SetEntry] or to [Entry.Begin].
func NewEntry[Text string | []byte](c *Conn, client net.Addr, method, uri Text) *Entry {
	e := entries.Get().(*Entry)
	e.text, e.conn, e.client = e.text[:0], c, client
	if c.server.cfg.Access != nil {
		e.line, e.start, e.remote, e.status, e.sent, e.isLogged = logs.Request{}, time.Now(), "", 0, 0, false
	}
	e.line.Method, e.line.URI = keep(e, method), keep(e, uri)
	return e
}

// Describe adds to a new entry what only the access log needs.
func Describe[Text string | []byte](e *Entry, protocol, host, referer, userAgent Text) {
	line := &e.line
	line.Protocol, line.Host, line.Referer, line.UserAgent = keep(e, protocol), keep(e, host), keep(e, referer), keep(e, userAgent)
}

func keep[Text string | []byte](e *Entry, field Text) []byte {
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
	line.Time = e.start.Add(line.Duration)
	if line.Remote == "" {
		line.Remote = e.clientHost()
	}
	e.conn.server.cfg.Access.Log(line)
}

// underway has the requests that may share their connection or outlive it: those that net/http has read.
// Any other is its connection's [Conn.Entry], which needs no lock.
type underway struct {
	mu      sync.Mutex
	entries map[*Entry]bool
	ended   sync.Cond
}

// Begin lets a drain find a request that may share its connection or outlive it.
func (e *Entry) Begin() {
	u := &e.conn.server.underway
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries[e] = true
}

// End follows the handler of such a request. One that has hijacked its connection lasts as long as that.
func (e *Entry) End(hijacked bool) {
	u := &e.conn.server.underway
	u.mu.Lock()
	delete(u.entries, e)
	u.mu.Unlock()
	u.ended.Broadcast()
	if hijacked {
		e.conn.SetEntry(e)
	} else {
		e.recycle()
	}
}

// await returns when there is none.
func (u *underway) await() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.entries) > 0 {
		u.ended.Wait()
	}
}

const (
	// statusNoAnswer is nginx's status for a connection that the server has closed without an answer.
	statusNoAnswer = 444
	// mostCutsNamed bounds the error log's records, since a worker may hold thousands of WebSockets.
	mostCutsNamed = 100
)

// cutShort ends a drain that has run out of time, and returns how many connections were not done.
// It logs their requests itself, since the worker will exit without waiting for their handlers.
func (s *Server) cutShort() (connections int) {
	s.mu.Lock()
	open := slices.Clone(s.conns)
	s.mu.Unlock()
	s.underway.mu.Lock()
	requests, unfinished := maps.Clone(s.underway.entries), make(map[*Conn]bool)
	s.underway.mu.Unlock()
	for _, c := range open {
		unfinished[c] = true
		if e := c.request.Load(); e != nil {
			requests[e] = true
		}
	}
	for i, e := range slices.Collect(maps.Keys(requests)) {
		unfinished[e.conn] = true
		if i < mostCutsNamed {
			s.cfg.Log.Warn("worker_shutdown_timeout cut a request short",
				"client", e.clientHost(), "method", string(e.line.Method[:min(len(e.line.Method), mostLogged)]), "path", pathToLog(e.line.URI))
		}
		e.mu.Lock()
		status, sent := e.status, e.sent
		e.mu.Unlock()
		e.Log(cmp.Or(status, statusNoAnswer), sent)
	}
	for _, c := range open {
		c.wire.Close()
	}
	return len(unfinished)
}

// A Refusal is an error whose status is already known.
type Refusal int

func (e Refusal) Error() string { return http.StatusText(int(e)) }

// RefusalText is the body of an answer that the server gives in a handler's place.
func RefusalText(status int) string {
	return fmt.Sprintf("%d %s\n", status, strings.ToLower(http.StatusText(status)))
}

// RefusalText adds the one cause that a client could not guess from the status.
func (c *Conn) RefusalText(status int) string {
	if err := c.Unwelcome(); err != nil {
		return RefusalText(status) + err.Error() + "\n"
	}
	return RefusalText(status)
}

// LogRefusal counts and logs a request that reached no handler.
func (e *Entry) LogRefusal(status, sent int) {
	e.conn.server.cfg.Metrics.Rejected()
	e.WarnOfSize(status)
	e.Log(status, sent)
}

// LogUnreadable is [Entry.LogRefusal] for a request of which nothing is known.
func (c *Conn) LogUnreadable(status, sent int) {
	NewEntry(c, c.RemoteAddr(), "", "").LogRefusal(status, sent)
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

func (e *Entry) warn(t *throttle, message string, limit int64) {
	if skipped, due := t.admit(); due {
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

const warnEvery = 10 * time.Second

// A throttle keeps a warning that clients can cause from filling the log.
type throttle struct {
	mu      sync.Mutex
	last    time.Time
	skipped int
}

// admit reports whether the warning is due, and how many were left out since the last.
func (t *throttle) admit() (skipped int, due bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.last) < warnEvery {
		t.skipped++
		return 0, false
	}
	skipped, t.skipped, t.last = t.skipped, 0, time.Now()
	return skipped, true
}
