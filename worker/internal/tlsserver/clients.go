package tlsserver

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys"
)

// The handshake only proves that a client has the key of the certificate it shows. For HTTP, whether that
// certificate is acceptable is decided here. crypto/tls could do it, but would end the
// handshake with an alert that tells its user little and leaves no line in the access log. Like
// nginx, the server answers each request of such a client with 400, and calls none of the app's code.
// Another protocol has no such answer, so there crypto/tls does decide.

var (
	errNoCertificate = errors.New("this server needs a client certificate")
	errUnjudged      = errors.New("the client certificate has not been checked")
)

// completeClientAuth lets the app ask more of clients than ssl_verify_client does, but not less.
func (s *Server) completeClientAuth(c *tls.Config) {
	mode := s.conf.TLS.VerifyClient
	if mode == config.VerifyOff {
		return
	}
	c.ClientCAs = cmp.Or(c.ClientCAs, s.config.ClientCAs, s.authorities)
	c.ClientAuth = max(c.ClientAuth, tls.RequestClientCert)
	switch {
	case s.ForHTTP || mode == config.VerifyOptionalNoCA:
	case mode == config.VerifyOn || c.ClientAuth == tls.RequireAnyClientCert:
		c.ClientAuth = tls.RequireAndVerifyClientCert
	default:
		c.ClientAuth = max(c.ClientAuth, tls.VerifyClientCertIfGiven)
	}
}

// judges reports whether ssl_verify_client is applied here, rather than by crypto/tls.
func (s *Server) judges() bool { return s.ForHTTP && s.conf.TLS.VerifyClient != config.VerifyOff }

// judgeDuring has each handshake that c is chosen for leave its verdict in its session. A client that is refused
// gets a ticket that resumes nothing: it would otherwise never be asked for a better certificate.
func (s *Server) judgeDuring(c, front *tls.Config) {
	ofApp := c.VerifyConnection
	c.VerifyConnection = func(state tls.ConnectionState) error {
		state.VerifiedChains = s.judgeOnce(&state, c).Chains
		if ofApp == nil {
			return nil
		}
		return ofApp(state)
	}
	if c.WrapSession != nil || c.UnwrapSession != nil {
		return
	}
	c.WrapSession = func(state tls.ConnectionState, ticket *tls.SessionState) ([]byte, error) {
		switch {
		case s.judgeOnce(&state, c).Unwelcome != nil:
			return []byte{0}, nil
		case hasOwnKeys(c):
			return c.EncryptTicket(state, ticket)
		}
		return front.EncryptTicket(state, ticket)
	}
}

// judgeOnce returns the session of the handshake that calls it, with its verdict. Either callback may be the first to ask:
// a session that resumes by TLS 1.3 gets its next ticket before VerifyConnection.
func (s *Server) judgeOnce(state *tls.ConnectionState, c *tls.Config) *Session {
	found, _ := s.shaking.Load(sys.Goroutine())
	session, ok := found.(*Session)
	if !ok { // the app uses the config on a listener of its own too
		session = &Session{Unwelcome: errUnjudged}
	}
	if errors.Is(session.Unwelcome, errUnjudged) {
		session.Chains, session.Unwelcome = s.judge(state, c)
	}
	return session
}

// judge applies ssl_verify_client to a handshake that is made with c.
func (s *Server) judge(state *tls.ConnectionState, c *tls.Config) (chains [][]*x509.Certificate, unwelcome error) {
	mode, shown := s.conf.TLS.VerifyClient, state.PeerCertificates
	switch {
	case len(shown) == 0 && mode == config.VerifyOn:
		return nil, errNoCertificate
	case len(shown) == 0 || c.ClientAuth >= tls.VerifyClientCertIfGiven:
		return state.VerifiedChains, nil
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range shown[1:] {
		intermediates.AddCert(certificate)
	}
	chains, err := shown[0].Verify(x509.VerifyOptions{
		Roots: c.ClientCAs, Intermediates: intermediates, CurrentTime: now(c), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	if err != nil && (!unknownAuthority || mode != config.VerifyOptionalNoCA) {
		return nil, fmt.Errorf("the client certificate is refused: %w", err)
	}
	return chains, nil
}
