package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/sys"
)

const (
	maxIdleTime = 30 * time.Second
	// An upstream may close an idle connection just as a request sets out. So a request that cannot be sent
	// again takes only one that has been idle for less than any usual server allows.
	maxIdleTimeForOneTry = 900 * time.Millisecond
)

// A link is a connection to the upstream. As a net.Conn it is the socket, beneath TLS, whose reads fail
// once the upstream has paused for too long. Writes need no limit of their own: a read waits meanwhile.
type link struct {
	*net.TCPConn
	text    net.Conn      // the link itself, or TLS over it
	timeout time.Duration // of a pause; zero if there is none
	fedAt   atomic.Int64  // when an upload last went on, or awaitingClient

	idleSince int64 // zero until it has carried a request
	noWait    bool  // a Read gives errNotYet where it would wait
	raw       syscall.RawConn
	poll      func(fd uintptr) // sets readable
	readable  bool
}

// awaitingClient says that the pause is the client's, which client_body_timeout limits.
const awaitingClient = math.MaxInt64

func (l *link) Read(p []byte) (int, error) {
	if l.noWait {
		if err := l.raw.Control(l.poll); err == nil && !l.readable {
			return 0, errNotYet
		}
	}
	if l.timeout == 0 {
		return l.TCPConn.Read(p)
	}
	for left := l.timeout; ; {
		_ = l.SetReadDeadline(time.Now().Add(left)) // the read reports a closed socket
		n, err := l.TCPConn.Read(p)
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		fedAt := l.fedAt.Load()
		if left = l.timeout - time.Duration(max(sys.Now()-fedAt, 0)); fedAt == 0 || left <= 0 {
			return n, err
		}
	}
}

// errNotYet is temporary, which is the one kind of error that a TLS connection survives.
var errNotYet error = &net.OpError{Op: "read", Err: syscall.EAGAIN}

// isQuiet reports whether an idle link is open and has nothing to say. Whatever it said would be taken for
// the next request's answer.
func (l *link) isQuiet(scratch []byte) bool {
	l.noWait = true
	n, err := l.text.Read(scratch)
	l.noWait = false
	return n == 0 && errors.Is(err, errNotYet)
}

// closeWrite tells the upstream that nothing more will come.
func (l *link) closeWrite() {
	if secure, ok := l.text.(*tls.Conn); ok {
		_ = secure.CloseWrite() // fails if the upstream has gone, which is as good
	}
	_ = l.CloseWrite() // likewise
}

type dialer struct {
	address string
	tls     *tls.Config // nil for http
	timeout time.Duration
}

func (d *dialer) dial(ctx context.Context) (*link, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", d.address)
	if err != nil {
		return nil, err
	}
	l := &link{TCPConn: socket.(*net.TCPConn), timeout: d.timeout}
	l.text = l
	l.poll = func(fd uintptr) { l.readable = sys.Readable(fd) }
	if l.raw, err = l.SyscallConn(); err == nil && d.tls != nil {
		secure := tls.Client(l, d.tls)
		if l.text, err = secure, secure.HandshakeContext(ctx); err != nil {
			err = fmt.Errorf("TLS handshake: %w", err)
		}
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// A seat is a link's place in the pool, which takes it for a connection and only ever closes it. The pool
// makes an empty one, and its first user dials, so that dialling ends when the client leaves.
type seat struct {
	net.Conn
	link            *link
	giveBack, evict func()
}

func (s *seat) Close() error {
	if s.link == nil {
		return nil
	}
	return s.link.Close()
}

func newPool() *fasthttp.HostClient {
	return &fasthttp.HostClient{
		Dial:                func(string) (net.Conn, error) { return new(seat), nil },
		MaxConns:            math.MaxInt32, // worker_connections limits the clients
		MaxIdleConnDuration: maxIdleTime,
		ConnPoolStrategy:    fasthttp.LIFO, // so that those which a burst left over go idle
	}
}

// connect returns a seat with a link that is new, or has been idle for less than maxIdle.
func (p *Proxy) connect(ctx context.Context, maxIdle time.Duration, scratch []byte) (*seat, error) {
	pooled, err := p.pool.AcquireConn(0, false)
	if err != nil {
		return nil, err
	}
	s := pooled.Conn().(*seat)
	switch {
	case s.link == nil:
		s.giveBack, s.evict = func() { p.pool.ReleaseConn(pooled) }, func() { p.pool.CloseConn(pooled) }
	case time.Duration(sys.Now()-s.link.idleSince) < maxIdle && s.link.isQuiet(scratch):
		return s, nil
	default:
		s.link.Close()
	}
	if s.link, err = p.dialer.dial(ctx); err != nil {
		s.evict()
		return nil, err
	}
	return s, nil
}
