package httpserver

import (
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"sync"
	"time"
)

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
