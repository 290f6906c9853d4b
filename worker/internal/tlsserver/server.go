package tlsserver

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prong/prong/internal/config"
)

// Options are what a [Server] needs beside its settings.
type Options struct {
	Context context.Context // the parent of each hello's, in Shake
	Log     *slog.Logger
	// ForHTTP says that connections begin with Shake. Otherwise they begin with Begin, and HTTP/1 is not offered.
	ForHTTP bool
}

// A Server begins the TLS connections of one server block.
type Server struct {
	Options
	conf        *config.Server
	http2       bool
	authorities *x509.CertPool

	// config is the app's. With a GetConfigForClient it stays as the app left it, since the app may clone it,
	// and each connection has a front of its own. Without, it is complete, and all share one front.
	config *tls.Config
	shared *front
	asks   bool // a handshake calls the app with a hello

	listed []tls.Certificate // config's
	byName certificateFunc   // chooses among listed; nil unless there are several

	failures, panics throttle
}

type certificateFunc = func(*tls.ClientHelloInfo) (*tls.Certificate, error)

// New takes the settings over, once the app has had its say.
func New(settings *Settings, o Options) (*Server, error) {
	c := settings.Config
	s := &Server{
		Options: o, conf: settings.conf, http2: settings.http2, authorities: settings.authorities,
		config: c, listed: c.Certificates, asks: c.GetCertificate != nil || c.GetConfigForClient != nil,
	}
	if len(c.Certificates) == 0 && !s.asks {
		return nil, errors.New("listen has ssl, but there is no certificate: give ssl_certificate and ssl_certificate_key, or set Certificates or GetCertificate in ConfigureTLS")
	}
	for i, certificate := range c.Certificates {
		if len(certificate.Certificate) == 0 || certificate.PrivateKey == nil {
			return nil, fmt.Errorf("ConfigureTLS: Certificates[%d] lacks its certificate or its key", i)
		}
	}
	if len(c.Certificates) > 1 {
		var err error
		if s.byName, err = chooseByName(c.Certificates); err != nil {
			return nil, fmt.Errorf("reading a certificate: %w", err)
		}
	}
	if !o.ForHTTP {
		c.NextProtos = withoutHTTP1(c.NextProtos)
	}
	if c.GetConfigForClient == nil {
		s.complete(c)
		s.shared = s.newFront()
		s.shared.chosen = c
	}
	return s, nil
}

// complete makes a config of the app's fit to serve.
func (s *Server) complete(c *tls.Config) {
	s.completeCertificates(c)
	s.completeProtocols(c)
	s.completeClientAuth(c)
}

// A front is the config that a handshake starts with.
type front struct {
	*tls.Config
	server *Server
	chosen *tls.Config // nil until the hello, unless the front is shared
}

func (s *Server) newFront() *front {
	if s.shared != nil {
		return s.shared
	}
	f := &front{Config: s.config.Clone(), server: s}
	f.GetConfigForClient = f.choose
	return f
}

func (f *front) choose(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	if s := f.server; f != s.shared {
		c, err := s.askForConfig(hello)
		if err != nil {
			return nil, err
		}
		f.chosen = cmp.Or(c, s.config).Clone()
		s.complete(f.chosen)
	}
	return f.chosen, nil
}

// Begin is tls.Server, for a protocol other than HTTP. The handshake itself applies ssl_verify_client.
func (s *Server) Begin(conn net.Conn) *tls.Conn { return tls.Server(conn, s.newFront().Config) }

// A Session is an HTTP connection's TLS, and the verdict on its client's certificate.
type Session struct {
	*tls.Conn
	Chains    [][]*x509.Certificate // from the client's certificate to an authority
	Unwelcome error                 // why ssl_verify_client refuses every request, if it does
}

// Shake makes the handshake of an HTTP connection. It sets session.Conn first, and the rest if it succeeds.
// The app's callbacks get a context that ends after timeout, and conn is closed then.
func (s *Server) Shake(session *Session, conn net.Conn, timeout time.Duration) error {
	ctx := context.Background()
	if s.asks {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithValue(s.Context, http.LocalAddrContextKey, conn.LocalAddr()), timeout)
		defer cancel()
	}
	f := s.newFront()
	session.Conn = tls.Server(conn, f.Config)
	if err := session.HandshakeContext(ctx); err != nil {
		return err
	}
	state := session.ConnectionState()
	session.Chains, session.Unwelcome = s.judge(&state, f.chosen)
	return nil
}

func now(c *tls.Config) time.Time {
	if c.Time != nil {
		return c.Time()
	}
	return time.Now()
}
