package httpserver

import (
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/logs"
)

// A statusError is a refusal whose status is already known.
type statusError int

func (e statusError) Error() string { return fasthttp.StatusMessage(int(e)) }

func refusalText(status int) string {
	return fmt.Sprintf("%d %s\n", status, strings.ToLower(fasthttp.StatusMessage(status)))
}

// refusalText adds the one cause that a client could not guess from the status.
func (c *conn) refusalText(status int) string {
	if err := c.unwelcome(); err != nil {
		return refusalText(status) + err.Error() + "\n"
	}
	return refusalText(status)
}

// bareLine is what the access log can say of a request that could not be read.
func (c *conn) bareLine() logs.Request { return logs.Request{Remote: c.clientHost(c.RemoteAddr())} }

// logRefusedEntry counts and logs a request that reached no handler.
func (s *Server) logRefusedEntry(e *entry, status, sent int) {
	s.cfg.Metrics.Rejected()
	s.warnOfSize(status, e.clientHost(), e.line.URI)
	if s.cfg.Access != nil {
		s.logEntry(e, status, sent)
	}
}

// logRefusal is [Server.logRefusedEntry] for a request whose head could not be read.
func (s *Server) logRefusal(line logs.Request, status, sent int) {
	s.cfg.Metrics.Rejected()
	s.warnOfSize(status, line.Remote, line.URI)
	if s.cfg.Access != nil {
		line.Time, line.Status, line.Bytes = time.Now(), status, sent
		s.cfg.Access.Log(&line)
	}
}

// warnOfSize says which directive has refused a request, if its status is that of a limit on size.
func (s *Server) warnOfSize(status int, client string, uri []byte) {
	var message string
	var limit int64
	var warnings *throttle
	switch status {
	case http.StatusRequestEntityTooLarge:
		message, limit, warnings = "a request's body is past client_max_body_size", s.cfg.Limits.ClientMaxBodySize, &s.bodyWarnings
	case http.StatusRequestHeaderFieldsTooLarge:
		message, limit, warnings = "a request's head is past large_client_header_buffers", int64(s.headLimit()), &s.headWarnings
	default:
		return
	}
	if skipped, due := warnings.admit(); due {
		s.cfg.Log.Warn(message, "limit", limit, "client", client, "path", pathToLog(uri), "skipped", skipped)
	}
}

// logPanic is for a deferred function, where the stack still shows the panic. A nil cause is a Goexit.
func (s *Server) logPanic(message string, cause any, method, path string) {
	if cause == nil {
		cause = "runtime.Goexit"
	}
	s.cfg.Metrics.Panicked()
	s.cfg.Log.Error(message, "panic", fmt.Sprint(cause), "method", method, "path", path, "stack", string(debug.Stack()))
}
