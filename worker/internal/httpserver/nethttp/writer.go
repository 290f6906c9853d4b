package nethttp

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/sys"
)

// WriteHeader is the last moment at which the connection's end can be announced.
func (e *exchange) WriteHeader(status int) {
	if e.status != 0 && e.http1 != nil {
		e.warnOfSecondStatus()
		return
	}
	informational := status >= 100 && status < 200
	if e.status == 0 && !informational {
		failure := e.limit.Failure()
		if failure != 0 {
			status = failure
		}
		if e.http1 != nil && (failure != 0 || e.http1.isLastAnswer()) {
			e.Header().Set("Connection", "close")
		}
	}
	unframed := e.http1 != nil && slices.Contains(e.Header()["Transfer-Encoding"], "identity")
	e.ResponseWriter.WriteHeader(status)
	if e.status == 0 && (!informational || status == http.StatusSwitchingProtocols) {
		e.status = status
		e.count(0)
		if unframed {
			e.http1.framing.mayLack = true
		}
	}
}

// warnOfSecondStatus logs what net/http would, but names the handler's line where that would name this file's.
func (e *exchange) warnOfSecondStatus() {
	const own = 2 // this function and WriteHeader
	for _, caller := range sys.Callers()[own:] {
		if !strings.HasPrefix(caller.Function, "net/http.") { // such as http.Error
			e.conn.protocol.log.Printf("http: superfluous response.WriteHeader call from %s (%s)", caller.Function, caller.Place)
			return
		}
	}
}

// commit begins the answer. It chooses the status, if the handler has not.
func (e *exchange) commit() {
	e.limit.Lift()
	if e.status == 0 {
		e.WriteHeader(http.StatusOK)
	}
}

func (e *exchange) Write(p []byte) (n int, err error) {
	e.commit()
	if e.stream != nil {
		n, err = e.stream.write(p)
	} else {
		n, err = e.ResponseWriter.Write(p)
	}
	e.count(int64(n))
	return n, err
}

func (e *exchange) WriteString(s string) (int, error) {
	if e.stream != nil {
		return e.Write([]byte(s))
	}
	e.commit()
	n, err := io.WriteString(e.ResponseWriter, s)
	e.count(int64(n))
	return n, err
}

func (e *exchange) Flush() { _ = e.FlushError() } // the next write meets the same error

// FlushError also lifts client_body_timeout for a net/http handler on HTTP/2. One that sends before it has
// read everything is in a conversation, such as a gRPC stream, where a client may have nothing to say for hours.
func (e *exchange) FlushError() error {
	e.commit()
	if e.stream == nil {
		return e.controller().Flush()
	}
	if e.conn.protocol.handler != nil {
		e.noBodyTimeout.Store(true)
	}
	return e.stream.flush()
}

func (e *exchange) controller() *http.ResponseController {
	return http.NewResponseController(e.ResponseWriter)
}

// SetReadDeadline replaces client_body_timeout, even with the zero time.
func (e *exchange) SetReadDeadline(t time.Time) error {
	e.noBodyTimeout.Store(true)
	return e.controller().SetReadDeadline(t)
}

func (e *exchange) SetWriteDeadline(t time.Time) error {
	if e.stream != nil {
		e.stream.ownsWriteDeadline.Store(!t.IsZero())
	}
	return e.controller().SetWriteDeadline(t)
}

func (e *exchange) EnableFullDuplex() error {
	e.fullDuplex = true
	return e.controller().EnableFullDuplex()
}

// CloseNotify is deprecated, but gin and others assume it without asking.
func (e *exchange) CloseNotify() <-chan bool {
	return e.ResponseWriter.(interface{ CloseNotify() <-chan bool }).CloseNotify()
}

func (e *exchange) Unwrap() http.ResponseWriter { return e.ResponseWriter }

// An http1Writer has the methods that net/http's own ResponseWriter has for HTTP/1, and no others.
type http1Writer struct{ *exchange }

func (w http1Writer) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	c, buffers, err := w.ResponseWriter.(http.Hijacker).Hijack()
	if err != nil {
		return nil, nil, err
	}
	w.stopWatching()
	w.conn.Server().SlowLog().Forget(w.slowID)
	if w.status == 0 {
		w.status = http.StatusSwitchingProtocols
		w.count(0)
	}
	return c, buffers, nil
}

func (w http1Writer) ReadFrom(r io.Reader) (n int64, err error) {
	// As with net/http, a source that fails at once leaves the handler free to choose a status.
	if w.status == 0 {
		const first = 512
		if n, err = io.Copy(w.exchange, io.LimitReader(r, first)); n < first || err != nil {
			return n, err
		}
	}
	rest, err := w.ResponseWriter.(io.ReaderFrom).ReadFrom(r)
	w.count(rest)
	return n + rest, err
}

// An http2Writer has the methods that net/http's own ResponseWriter has for HTTP/2, and no others.
type http2Writer struct{ *exchange }

func (w http2Writer) Push(target string, opts *http.PushOptions) error {
	return w.ResponseWriter.(http.Pusher).Push(target, opts)
}

// count follows each write, and the choice of a status.
func (e *exchange) count(sent int64) {
	e.sent += sent
	if e.conn.protocol.cfg.Access != nil && e.entry != nil {
		e.entry.SetProgress(e.status, int(e.sent))
	}
}
