package tlsserver

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
)

// Options are what a [Server] needs beside its settings.
type Options struct {
	Context context.Context // the parent of each hello's
	Log     *slog.Logger
	Zone    *zone.Zone // has the host's ticket keys
	// ForHTTP says that the server can refuse a client by a status. Without it, HTTP/1 is not offered, and
	// ssl_verify_client fails the handshake.
	ForHTTP bool
}

// A Server begins the TLS connections of one server block.
type Server struct {
	Options
	conf           *config.Server
	http2          bool
	authorities    *x509.CertPool
	authoritiesSum [sha256.Size]byte

	// config is the app's. Usually it is complete, and all connections share it and front. But where the app has a GetConfigForClient,
	// which may clone it, it stays as the app left it, and each connection gets its own two.
	config *tls.Config
	front  *tls.Config // nil in that case
	asks   bool        // a handshake calls the app with a hello

	// shaking has the *Session of each goroutine whose client is being judged, since crypto/tls does not
	// tell its later callbacks which connection they are called for.
	shaking sync.Map

	keys       hostKeys
	appHasKeys bool // config had ticket keys of its own at the start

	listed []tls.Certificate // config's
	byName certificateFunc   // chooses among listed; nil unless there are several

	failures, panics, keyFailures logs.Throttle
}

type certificateFunc = func(*tls.ClientHelloInfo) (*tls.Certificate, error)

// New takes the settings over, once the app has had its say.
func New(settings *Settings, o Options) (*Server, error) {
	c := settings.Config
	s := &Server{
		Options: o, conf: settings.conf, http2: settings.http2, authorities: settings.authorities, authoritiesSum: settings.authoritiesSum,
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
	s.keys = hostKeys{zone: o.Zone, key: o.Zone.PinnedKey(ringRecord, ""), changed: func(*ring) {}}
	s.keys.last.Store(new(ring))
	if c.GetConfigForClient == nil {
		s.shareFront()
	} else {
		s.appHasKeys = hasOwnKeys(c)
	}
	return s, nil
}

// complete makes a config of the app's fit to serve behind front.
func (s *Server) complete(c, front *tls.Config) {
	s.completeCertificates(c)
	s.completeProtocols(c)
	s.completeClientAuth(c)
	if s.judges() {
		s.judgeDuring(c, front)
	}
}

func (s *Server) shareFront() {
	s.front = s.config.Clone()
	s.complete(s.config, s.front)
	scope := s.scopeOf(s.config, "")
	s.keys.changed = func(r *ring) { s.front.SetSessionTicketKeys(r.keysFor(scope)) }
	s.front.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		if !s.config.SessionTicketsDisabled {
			s.currentKeys()
		}
		return s.config, nil
	}
}

// nextFront returns the config that a handshake starts with.
func (s *Server) nextFront() *tls.Config {
	if s.front != nil {
		return s.front
	}
	front := s.config.Clone()
	front.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		c, err := s.askForConfig(hello)
		if err != nil {
			return nil, err
		}
		c = cmp.Or(c, s.config).Clone()
		s.inheritTickets(c)
		s.complete(c, front)
		if !c.SessionTicketsDisabled && !s.appHasKeys {
			front.SetSessionTicketKeys(s.currentKeys().keysFor(s.scopeOf(c, hello.ServerName)))
		}
		return c, nil
	}
	return front
}

// A Session is a connection's TLS, and the verdict on its client's certificate.
type Session struct {
	*tls.Conn
	Chains    [][]*x509.Certificate // from the client's certificate to an authority
	Unwelcome error                 // why ssl_verify_client refuses every request, if it does
}

// Shake makes the handshake of a connection. It sets session.Conn first, and the rest by its end.
// The app's callbacks get a context that ends after timeout, and conn is closed then.
func (s *Server) Shake(session *Session, conn net.Conn, timeout time.Duration) error {
	ctx := context.Background()
	if s.asks {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithValue(s.Context, http.LocalAddrContextKey, conn.LocalAddr()), timeout)
		defer cancel()
	}
	if s.judges() {
		session.Unwelcome = errUnjudged // until VerifyConnection, which crypto/tls calls in every handshake
		s.shaking.Store(sys.Goroutine(), session)
		defer s.shaking.Delete(sys.Goroutine())
	}
	session.Conn = tls.Server(conn, s.nextFront())
	err := session.HandshakeContext(ctx)
	if err == nil && !s.judges() {
		session.Chains = session.ConnectionState().VerifiedChains
	}
	return err
}

func now(c *tls.Config) time.Time {
	if c.Time != nil {
		return c.Time()
	}
	return time.Now()
}
