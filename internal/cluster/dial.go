package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/prong/prong/internal/config/redisurl"
)

// defaultTimeout bounds a dial and a round trip, unless the URL says otherwise.
const defaultTimeout = 2 * time.Second

// clientOptions configures a client whose connections all close when ctx ends.
func clientOptions(ctx context.Context, cfg *Config, url *redisurl.URL) (rueidis.ClientOption, error) {
	o := url.Options()
	if o.TLSConfig != nil {
		// Read for each client, so that a renewed certificate needs no reload.
		if err := cfg.loadTLS(o.TLSConfig); err != nil {
			return o, err
		}
	}
	o.Dialer.Timeout = cmp.Or(o.Dialer.Timeout, defaultTimeout)
	o.ConnWriteTimeout = cmp.Or(o.ConnWriteTimeout, defaultTimeout)
	o.ClientName = cmp.Or(o.ClientName, "prong")
	o.ClientSetInfo = rueidis.DisableClientSetInfo // two more commands that a server may refuse
	o.DialCtxFn = dialer{life: ctx, network: url.Network()}.dial
	o.ShuffleInit = true // so that one silent address does not delay every attempt
	o.DisableRetry = true
	o.DisableCache = true
	o.PipelineMultiplex = -1 // one shared connection
	o.RingScaleEachConn = 4  // each has one caller at a time
	o.ReadBufferEachConn, o.WriteBufferEachConn = 64<<10, 64<<10

	o.Sentinel.Dialer, o.Sentinel.TLSConfig = o.Dialer, o.TLSConfig
	// A client that misses one +switch-master event stays with the old primary unless it polls.
	o.Sentinel.TopologyRefreshInterval = 2 * time.Second
	return o, nil
}

// newClient connects with the client's name if the server lets it, and otherwise
// without. The name only helps an operator to read CLIENT LIST, and under protocol 2
// it takes a command that many users and managed servers are denied.
func newClient(options rueidis.ClientOption) (rueidis.Client, error) {
	client, err := rueidis.NewClient(options)
	if err == nil || !refusesName(err.Error()) {
		return client, err
	}
	options.ClientName, options.Sentinel.ClientName = "", ""
	return rueidis.NewClient(options)
}

func refusesName(reply string) bool {
	return regexp.MustCompile(`(?i)\bclient\b|setname`).MatchString(reply)
}

// A dialer ties connections to the life of a context. Neither rueidis.NewClient nor
// a blocking read returns when a context is cancelled; closing the socket ends both.
type dialer struct {
	life    context.Context
	network string
}

func (d dialer) dial(ctx context.Context, addr string, nd *net.Dialer, t *tls.Config) (net.Conn, error) {
	if err := d.life.Err(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, nd.Timeout)
	defer cancel()
	defer context.AfterFunc(d.life, cancel)()

	socket, err := nd.DialContext(ctx, d.network, addr)
	if err != nil {
		return nil, err
	}
	conn := &tiedConn{Conn: socket, untie: context.AfterFunc(d.life, func() { socket.Close() })}
	if t == nil {
		return conn, nil
	}
	secure := tls.Client(conn, t)
	if err := secure.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, handshakeError{err}
	}
	return secure, nil
}

type tiedConn struct {
	net.Conn
	untie func() bool
}

func (c *tiedConn) Close() error {
	c.untie()
	return c.Conn.Close()
}

type handshakeError struct{ error }

// explain words an error for the operator. The same fault gives the same text
// each time, without the local port, so that the log need not repeat it.
func explain(err error, url *redisurl.URL) string {
	var handshake handshakeError
	if errors.As(err, &handshake) {
		return "TLS handshake: " + explain(handshake.error, url)
	}
	var reply *rueidis.RedisError
	if errors.As(err, &reply) {
		return explainReply(reply.Error(), url)
	}
	var op *net.OpError
	isOp := errors.As(err, &op)
	switch {
	case isOp && op.Op == "dial":
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return "the server did not answer in time"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the server closed the connection"
	case isOp && op.Source != nil:
		return op.Err.Error()
	}
	return err.Error()
}

// explainReply words an error of the server's, the only kind that can hold a password.
func explainReply(reply string, url *redisurl.URL) string {
	switch code, _, _ := strings.Cut(reply, " "); code {
	case "WRONGPASS":
		return "wrong user or password"
	case "NOAUTH":
		return "the server wants a password, and the URL gives it none"
	case "ASK", "TRYAGAIN":
		return errSlotMoving.Error()
	}
	// The server quotes a command that it does not know, cut short where Scrub cannot match it.
	reply, _, _ = strings.Cut(reply, ", with args")
	return url.Scrub(reply)
}
