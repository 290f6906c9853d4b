package limit

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/prong/prong/internal/zone"
)

// Handler is [Limiter.Middleware] for net/http's handlers. A request holds its slot until the handler
// returns or panics, and a connection that the handler has hijacked is closed.
func (l *Limiter) Handler(r Rule, key func(*http.Request) string) (func(next http.Handler) http.Handler, error) {
	g, err := l.newGate(r)
	if err != nil {
		return nil, err
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			var k zone.LimitKey
			if own := keyOf(req, key); own != "" {
				l.setKey(&k, own)
			} else {
				l.addressKey(&k, parseAddress(req.RemoteAddr))
			}
			switch slot, refused := g.admit(&k); {
			case refused != refusal{}:
				w.Header().Set("Retry-After", refused.retryAfter())
				w.Header().Set("Content-Type", refusalType)
				w.WriteHeader(refused.status)
				_, _ = io.WriteString(w, refused.body()) // there is nobody left to tell
			case slot == nil || req.ProtoMajor != 1: // only HTTP/1 has hijacks
				defer slot.Release()
				next.ServeHTTP(w, req)
			default:
				watched := &hijackWatcher{ResponseWriter: w, slot: slot}
				watched.users.Store(1)
				defer watched.leave()
				next.ServeHTTP(watched, req)
			}
		})
	}, nil
}

// A hijackWatcher shares a slot between a handler and the connection that it may hijack. It has all the
// methods that frameworks look for in a writer of HTTP/1.
type hijackWatcher struct {
	http.ResponseWriter
	slot  *Slot
	users atomic.Int32
}

func (w *hijackWatcher) leave() {
	if w.users.Add(-1) == 0 {
		w.slot.Release()
	}
}

func (w *hijackWatcher) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(w.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	w.users.Add(1)
	return &hijackedConn{Conn: conn, watcher: w, holder: hold(w.slot)}, buffered, nil
}

func (w *hijackWatcher) Unwrap() http.ResponseWriter { return w.ResponseWriter }
func (w *hijackWatcher) Flush()                      { _ = w.FlushError() }
func (w *hijackWatcher) FlushError() error {
	return http.NewResponseController(w.ResponseWriter).Flush()
}

func (w *hijackWatcher) ReadFrom(r io.Reader) (int64, error) { return io.Copy(w.ResponseWriter, r) }
func (w *hijackWatcher) WriteString(s string) (int, error) {
	return io.WriteString(w.ResponseWriter, s)
}

func (w *hijackWatcher) CloseNotify() <-chan bool {
	if notifier, ok := w.ResponseWriter.(interface{ CloseNotify() <-chan bool }); ok {
		return notifier.CloseNotify()
	}
	return nil
}

type hijackedConn struct {
	net.Conn
	watcher *hijackWatcher
	holder  *holder // for a connection that the app drops without closing it
	closed  atomic.Bool
}

func (c *hijackedConn) Close() error {
	if !c.closed.Swap(true) {
		defer c.watcher.leave()
	}
	return c.Conn.Close()
}

// CloseWrite is what a reverse proxy passes a half-close on with.
func (c *hijackedConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
